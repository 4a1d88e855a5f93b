package policy

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path"
	"sort"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// parser turns one file into nodes.
type parser struct {
	*budget
	file string
	text string
	// runeStarts and lineStarts turn byte offsets into positions.
	runeStarts, lineStarts []int
}

// parse returns the documents of a file, which are at least one, or else reports why there are none.
func parse(b *budget, file string, data []byte) []*node {
	documents, ok := parseDocuments(b, file, data)
	if ok && len(documents) == 0 {
		b.fail(position{file: file}, "the file is empty")
	}
	return documents
}

func parseDocuments(b *budget, file string, data []byte) (documents []*node, ok bool) {
	p := &parser{budget: b, file: file, text: decodeText(data)}
	if !p.spend(position{file: file}, 0, len(data)) || !p.checkEncoding() {
		return nil, false
	}
	// YAML parsers refuse some JSON, such as escaped emoji, and would accept much that is not JSON.
	if strings.EqualFold(path.Ext(file), ".json") || json.Valid([]byte(p.text)) {
		documents, ok = p.parseJSON()
	} else {
		documents, ok = p.parseYAML()
	}
	if !ok || p.exhausted {
		return nil, false
	}
	return documents, true
}

// decodeText returns the text of a file in UTF-8, with no byte-order mark and with plain newlines.
func decodeText(data []byte) string {
	if wide := wideEncoding(data); wide != nil {
		if decoded, err := wide.NewDecoder().Bytes(data); err == nil {
			data = decoded
		}
	}
	// Files that were joined have a mark at the start of each part, and DOS tools end a file with Ctrl-Z.
	text := strings.TrimSuffix(strings.TrimLeft(string(data), "\ufeff"), "\x1a")
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(text)
}

// wideEncoding recognises UTF-16 and UTF-32 by their marks, or by the zeros of a first character that is ASCII.
func wideEncoding(data []byte) encoding.Encoding {
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case len(data) < 2:
		return nil
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xff\xfe"), data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\xfe\xff"), data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

func (p *parser) checkEncoding() bool {
	for offset, r := range p.text {
		switch {
		case r == utf8.RuneError:
			p.fail(p.positionOf(offset), "this character is damaged, or in a legacy encoding: save the file as UTF-8")
			return false
		case r < ' ' && r != '\n' && r != '\t':
			p.fail(p.positionOf(offset), "the control character %U has no place in a text file: remove it", r)
			return false
		}
	}
	return true
}

func (p *parser) positionOf(offset int) position {
	if p.lineStarts == nil {
		p.lineStarts = []int{0}
		for start, r := range p.text {
			p.runeStarts = append(p.runeStarts, start)
			if r == '\n' {
				p.lineStarts = append(p.lineStarts, len(p.runeStarts))
			}
		}
	}
	index := sort.SearchInts(p.runeStarts, offset)
	line := sort.SearchInts(p.lineStarts, index+1)
	return position{p.file, line, index - p.lineStarts[line-1] + 1}
}

// strayText names what copying or merging may have left in a file that does not parse.
func strayText(text string) string {
	text = "\n" + text
	switch {
	case strings.Contains(text, "\n<<<<<<< "):
		return "; the file has an unresolved merge conflict"
	case strings.Contains(text, "\n```"):
		return "; remove the ``` lines of Markdown"
	case strings.Contains(text, "\u00a0"):
		before, _, _ := strings.Cut(text, "\u00a0")
		return fmt.Sprintf("; line %d has a no-break space, which does not count as a space", strings.Count(before, "\n"))
	}
	return ""
}
