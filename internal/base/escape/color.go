package escape

// Style is a look that a terminal can give to text.
type Style string

// The styles, as the terminal's own codes.
const (
	Bold    Style = "1"
	Dim     Style = "2"
	Red     Style = "31"
	Green   Style = "32"
	Yellow  Style = "33"
	Magenta Style = "35"
	Cyan    Style = "36"
)

// Color says whether a terminal is to show styles.
type Color bool

// Paint is [Terminal] in a style.
func (c Color) Paint(style Style, text string) string {
	if !c || text == "" {
		return Terminal(text)
	}
	return "\x1b[" + string(style) + "m" + Terminal(text) + "\x1b[0m"
}
