package escape

import (
	"regexp"
	"strings"
	"unicode"
)

// joiner is invisible. GitHub finds mentions, references and emoji after it has rendered the Markdown, when a
// backslash is gone, so only a character in between stops them.
const joiner = "\u2060"

var (
	// blockStart matches what would begin a list, a heading's underline or a slash command.
	blockStart = regexp.MustCompile(`^(\d+[.)]\B|[-+=/])`)
	codeSpan   = regexp.MustCompile("`[^`|]*[^`|\\s][^`|]*`")
	backticks  = regexp.MustCompile("`+")
	lineBreaks = strings.NewReplacer("\r\n", " ", "\n", " ", "\t", " ")
	// minutes matches what follows a colon in a time of day. No emoji has such a name.
	minutes = regexp.MustCompile(`^\d\d($|[ :.,Z])`)
)

// Markdown returns text as one line that GitHub shows as it is, in a paragraph, heading, list or table cell: no
// markup, HTML, link, mention or reference, and no slash command.
func Markdown(text string) string { return escapeStart(escapeInline(oneLine(text))) }

// Message is [Markdown] for a sentence that quotes commands and names in backticks. Those stay code, in which
// nothing is live.
func Message(text string) string {
	text = oneLine(text)
	var out strings.Builder
	end := 0
	for _, span := range codeSpan.FindAllStringIndex(text, -1) {
		// Beside another backtick, the span would have a delimiter of another length.
		if strings.HasSuffix(text[:span[0]], "`") || strings.HasPrefix(text[span[1]:], "`") {
			continue
		}
		out.WriteString(escapeInline(text[end:span[0]]) + text[span[0]:span[1]])
		end = span[1]
	}
	return escapeStart(out.String() + escapeInline(text[end:]))
}

// Link returns a sentence that links to a page, with a space before it, or nothing without an address.
func Link(address string) string {
	if address == "" {
		return ""
	}
	return " [Open the page](" + strings.NewReplacer("(", "%28", ")", "%29", " ", "%20").Replace(oneLine(address)) + ")."
}

// Code returns text as a code span, for anywhere but a table. Empty text gives nothing.
func Code(text string) string {
	text = oneLine(text)
	if text == "" {
		return ""
	}
	delimiter := delimiterFor(text, 1)
	if len(delimiter) > 1 {
		text = " " + text + " "
	}
	return delimiter + text + delimiter
}

// CodeCell is [Code] for a table's cell.
func CodeCell(text string) string {
	if strings.Contains(text, `\|`) {
		// Renderers disagree on whether the backslash would cancel the one that protects the bar.
		return Markdown(text)
	}
	return strings.ReplaceAll(Code(text), "|", `\|`)
}

// Block returns a fenced code block that nothing in text can end. It ends with a newline.
func Block(language, text string) string {
	fence := delimiterFor(text, 3)
	return fence + language + "\n" + Lines(strings.TrimRight(text, "\r\n")) + "\n" + fence + "\n"
}

func delimiterFor(text string, length int) string {
	for _, run := range backticks.FindAllString(text, -1) {
		length = max(length, len(run)+1)
	}
	return strings.Repeat("`", length)
}

func oneLine(text string) string {
	return Terminal(strings.TrimSpace(lineBreaks.Replace(text)))
}

func escapeStart(text string) string {
	return blockStart.ReplaceAllStringFunc(text, func(start string) string {
		last := len(start) - 1
		return start[:last] + `\` + start[last:]
	})
}

func escapeInline(text string) string {
	runes := []rune(text)
	inWord := func(i int) bool {
		return i >= 0 && i < len(runes) && (unicode.IsLetter(runes[i]) || unicode.IsDigit(runes[i]))
	}
	var out strings.Builder
	for i, r := range runes {
		if strings.ContainsRune("\\`*[]<>&~|$#", r) || r == '_' && (!inWord(i-1) || !inWord(i+1)) {
			out.WriteByte('\\')
		}
		out.WriteRune(r)
		if beginsLink(runes[:i+1], runes[i+1:]) {
			out.WriteString(joiner)
		}
	}
	return out.String()
}

// beginsLink reports whether GitHub might see a mention, reference, emoji or address where before meets after.
func beginsLink(before, after []rune) bool {
	if len(after) == 0 || unicode.IsSpace(after[0]) {
		return false
	}
	tail := strings.ToLower(string(before[max(0, len(before)-3):]))
	if strings.HasSuffix(tail, ":") && minutes.MatchString(string(after[:min(len(after), 3)])) {
		return false
	}
	return strings.ContainsRune("@#:", before[len(before)-1]) ||
		tail == "gh-" && unicode.IsDigit(after[0]) || tail == "www" && after[0] == '.'
}
