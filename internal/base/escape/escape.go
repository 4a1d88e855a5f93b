// Package escape makes text that anyone may have written stay text: in a terminal, a shell, GitHub's Markdown and a
// spreadsheet.
package escape

import (
	"bytes"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Terminal returns text as one line that cannot move the cursor, change colours or reorder what is beside it.
// Such characters are spelled out, like \x1b, so that the reader sees that they are there.
func Terminal(text string) string {
	var out strings.Builder
	for _, r := range text {
		if isControl(r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

func isControl(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// JSON returns the same JSON with the characters that [Terminal] spells out as escapes. Encoders leave those above
// ASCII as they are. They can stand only inside a string, so the value is unchanged.
func JSON(encoded []byte) []byte {
	isRaw := func(r rune) bool { return r > '~' && isControl(r) }
	var out []byte
	for i := bytes.IndexFunc(encoded, isRaw); i >= 0; i = bytes.IndexFunc(encoded, isRaw) {
		r, width := utf8.DecodeRune(encoded[i:])
		out, encoded = fmt.Appendf(out, `%s\u%04x`, encoded[:i], r), encoded[i+width:]
	}
	if out == nil {
		return encoded
	}
	return append(out, encoded...)
}

// JSONWriter passes each write through [JSON]. A write must not end within a character.
type JSONWriter struct{ To io.Writer }

func (w JSONWriter) Write(encoded []byte) (int, error) {
	if _, err := w.To.Write(JSON(encoded)); err != nil {
		return 0, err
	}
	return len(encoded), nil
}

// Lines is [Terminal] for text that keeps its line breaks and tabs.
func Lines(text string) string {
	lines := strings.Split(strings.ReplaceAll(text, "\r\n", "\n"), "\n")
	for i, line := range lines {
		fields := strings.Split(line, "\t")
		for j, field := range fields {
			fields[j] = Terminal(field)
		}
		lines[i] = strings.Join(fields, "\t")
	}
	return strings.Join(lines, "\n")
}

// innerFormula finds what starts a cell in a spreadsheet that splits at semicolons, as many locales do. There a
// quote in the middle of a line protects nothing, so a line break starts a cell too.
var innerFormula = regexp.MustCompile(`([;\n])("*[=+\-@＝＋－＠])`)

// CSV returns a cell that a spreadsheet shows instead of running, and that is as safe as [Lines] in a terminal.
// Quoting is left to encoding/csv.
func CSV(cell string) string {
	cell = innerFormula.ReplaceAllString(Lines(cell), "$1'$2")
	first, _ := utf8.DecodeRuneInString(strings.TrimLeft(cell, " \u00a0\ufeff"))
	if strings.ContainsRune("=+-@＝＋－＠\t\n", first) {
		return "'" + cell
	}
	return cell
}

var bareWord = regexp.MustCompile(`^[\w./:@%+=,-]+$`)

// Shell returns text as one word of a POSIX shell, in quotes if it needs them.
func Shell(text string) string {
	if bareWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
