package audit

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// longestHeader is how much of an export is looked at to tell its form.
const longestHeader = 64 << 10

// readExport calls visit with each entry of an export, as JSON. It goes by the content, whatever the file is called.
func readExport(export io.Reader, each func(doc []byte) error) error {
	file := &countingReader{from: export}
	in := bufio.NewReader(file)
	magic, _ := in.Peek(4)
	switch {
	case bytes.HasPrefix(magic, []byte("\x1f\x8b")):
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return err
		}
		in = bufio.NewReader(unzipped)
	case string(magic) == "PK\x03\x04":
		return errors.New("it is a zip archive or a workbook: unpack it, or save it as CSV")
	}
	// Editors and shells add a byte-order mark, or save as UTF-16.
	text := &boundedExport{text: countingReader{from: transform.NewReader(in, unicode.BOMOverride(transform.Nop))}, file: file}
	visit := func(doc []byte) error {
		if len(doc) > largestEntry {
			return errLargeEntry
		}
		text.startEntry()
		return each(doc)
	}
	in = bufio.NewReaderSize(text, longestHeader)
	start, err := in.Peek(in.Size())
	start = bytes.TrimSpace(start)
	switch {
	case len(start) == 0 && errors.Is(err, io.EOF):
		return errors.New("it is empty")
	case len(start) == 0 && err != nil:
		return err
	case len(start) == 0 || start[0] == '[' || start[0] == '{':
		return readJSON(in, visit)
	}
	header, _, _ := bytes.Cut(start, []byte("\n"))
	header, rest, _ := bytes.Cut(header, []byte("\r"))
	separator := slices.MaxFunc([]rune{',', ';', '\t'}, func(a, b rune) int {
		return bytes.Count(header, []byte{byte(a)}) - bytes.Count(header, []byte{byte(b)})
	})
	if len(bytes.TrimSpace(rest)) > 0 {
		return readCSV(macLines{in}, separator, visit)
	}
	return readCSV(in, separator, visit)
}

// macLines reads lines that end in a lone carriage return, which encoding/csv would take for one long header.
type macLines struct{ io.Reader }

func (m macLines) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	copy(p, bytes.ReplaceAll(p[:n], []byte("\r"), []byte("\n")))
	return n, err
}

// asUTF8 reads a cell that is not UTF-8 as Windows-1252, in which Excel saves plain CSV.
func asUTF8(cell string) string {
	if !utf8.ValidString(cell) {
		cell, _ = charmap.Windows1252.NewDecoder().String(cell) // Every byte has a character.
	}
	return cell
}

// readJSON takes an entry a line, an array of them, or the arrays of several pages.
func readJSON(in io.Reader, visit func(doc []byte) error) error {
	decoder, count := json.NewDecoder(in), 0
	next := func() error {
		var doc json.RawMessage
		if err := decoder.Decode(&doc); err != nil {
			return err
		}
		if err := visit(doc); err != nil {
			return err
		}
		count++
		return nil
	}
	var err error
	for err == nil && decoder.More() {
		if !startsArray(decoder) {
			err = next()
			continue
		}
		for _, err = decoder.Token(); err == nil && decoder.More(); {
			err = next()
		}
		if err == nil {
			_, err = decoder.Token()
		}
	}
	if err == nil {
		// More is false at a stray bracket and at a failed read, too.
		_, err = decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the file ends too early: download it again")
	}
	return fmt.Errorf("entry %d: %w", count+1, err)
}

func startsArray(decoder *json.Decoder) bool {
	for rest, c := decoder.Buffered(), make([]byte, 1); ; {
		if n, _ := rest.Read(c); n == 0 || c[0] > ' ' {
			return c[0] == '['
		}
	}
}

func readCSV(in io.Reader, separator rune, visit func(doc []byte) error) error {
	reader := csv.NewReader(in)
	reader.Comma, reader.TrimLeadingSpace = separator, separator != '\t'
	columns, err := reader.Read()
	for i, column := range columns {
		columns[i] = strings.Join(strings.Fields(strings.ToLower(column)), "_")
	}
	if err != nil || !slices.Contains(columns, "action") {
		return errors.New("it is neither JSON nor CSV with the column `action`: export it from the org's audit log page")
	}
	if len(columns) > mostColumns || slices.ContainsFunc(columns, func(column string) bool { return len(column) > longestColumn }) {
		return errWideHeader
	}
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if errors.Is(err, csv.ErrFieldCount) && strings.TrimSpace(strings.Join(cells, "")) == "" {
			continue
		} else if err != nil {
			return err
		}
		entry := map[string]any{}
		for i, cell := range cells {
			cell = strings.TrimSpace(cell)
			if cell != "" {
				put(entry, columns[i], typed(columns[i], asUTF8(cell)))
			}
		}
		if len(entry) == 0 {
			continue
		}
		doc, err := json.Marshal(entry)
		if err == nil {
			err = visit(doc)
		}
		if err != nil {
			line, _ := reader.FieldPos(0)
			return fmt.Errorf("line %d: %w", line, err)
		}
	}
}

// typed gives times, ids and lists their JSON type. All else stays text, such as a repository called 007.
func typed(column, cell string) any {
	if strings.HasPrefix(cell, "[") && json.Valid([]byte(cell)) {
		return json.RawMessage(cell)
	}
	isNumeric := column == "@timestamp" || column == "created_at" || strings.HasSuffix(column, "_id") && column != "_document_id"
	number, err := strconv.ParseInt(cell, 10, 64)
	if isNumeric && err == nil && strconv.FormatInt(number, 10) == cell {
		return number
	}
	return cell
}

// put nests a column such as actor_location.country_code, as the JSON export does.
func put(entry map[string]any, column string, value any) {
	outer, inner, nested := strings.Cut(column, ".")
	if nested && entry[outer] == nil {
		entry[outer] = map[string]any{}
	}
	object, isObject := entry[outer].(map[string]any)
	if nested && isObject {
		put(object, inner, value)
	} else {
		entry[column] = value
	}
}
