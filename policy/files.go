package policy

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// File is the control file/NAME: a file that the selected repositories must have on their default branch.
type File struct {
	Name  string    `json:"name"`
	Mode  Mode      `json:"mode"`
	Repos *Selector `json:"repos,omitempty"`
	Path  string    `json:"path"`
	// Source is empty if the file is only reported.
	Source string `json:"source,omitempty"`
	// Content is the text of Source, in UTF-8 and with plain newlines.
	Content string   `json:"content,omitempty"`
	When    FileWhen `json:"when"`
}

// FileWhen says when a repository is in need of a file.
type FileWhen string

// The values of when.
const (
	FileMissing   FileWhen = "missing" // the default
	FileDifferent FileWhen = "different"
)

const (
	// maxSourceBytes is low because the text is stored with each version of its control, in every organization.
	maxSourceBytes = 128 << 10
	maxPathBytes   = 255
)

func fileKeys() shape.Shape {
	return named("files",
		selectorKeys(),
		shape.Text("path").Cleaned(cleanFilePath).About("Where the file belongs in each repository, such as .github/CODEOWNERS."),
		filled("source").About("A text file in the policy's directory, to propose. Without one, the entry only reports."),
		shape.Enum("when", string(FileMissing), string(FileDifferent)).Or(string(FileMissing)).
			About("missing accepts any content. different wants that of source."),
	).List().About("Files that the selected repositories must have.")
}

func cleanFilePath(text string) (string, error) {
	written := strings.ReplaceAll(text, `\`, "/")
	name := path.Clean(strings.TrimPrefix(written, "/"))
	switch {
	case name == "." || strings.HasSuffix(written, "/"):
		return "", errors.New("name a file, such as .github/CODEOWNERS")
	case len(name) > maxPathBytes:
		return "", fmt.Errorf("it is longer than %d bytes", maxPathBytes)
	case !fs.ValidPath(name) || slices.Contains(strings.Split(strings.ToLower(name), "/"), ".git"):
		return "", fmt.Errorf("%s is outside a repository's files", quote(text))
	case strings.ContainsAny(name, `*?:"<>|`) || strings.ContainsFunc(name, unicode.IsControl):
		return "", fmt.Errorf(`%s must name one file that every system can check out, so without * ? : " < > |`, quote(text))
	}
	return name, nil
}

func (r *resolver) finishFile(c control) {
	r.need(c, "path")
	if when := c.get("when"); when.str() == string(FileDifferent) && !c.has("source") {
		r.fail(when.keyAt, "when: different needs a source to compare with")
	}
}

// readSources puts the text of each source beside it, so that an edit of the text is an edit of the control.
func (l *loader) readSources(list *node) {
	for _, item := range list.all() {
		source := item.get("source")
		if !source.is(scalarNode) || l.exhausted {
			continue
		}
		name, err := l.readBeside(source.str())
		if err == nil && len(l.files[name]) > maxSourceBytes || errors.Is(err, errTooLarge) {
			err = fmt.Errorf("a source can have at most %d KiB", maxSourceBytes>>10)
		}
		if err != nil {
			l.fail(source.at, "cannot read %s: %s", quote(source.str()), whyUnreadable(err))
			continue
		}
		text, start := decodeText(l.files[name]), position{name, 1, 1}
		if text == "" && item.get("when").str() == string(FileDifferent) {
			l.warn(source.at, "%s is empty, so this proposes to empty the file in every repository", quote(source.str()))
		}
		if l.spend(source.at, 0, len(text)) && l.checkSource(name, text) {
			item.set(&node{kind: scalarNode, key: "content", value: text, at: start, keyAt: start, layer: source.layer})
		}
	}
}

// checkSource allows form feeds, which the texts of some licenses have.
func (l *loader) checkSource(name, text string) bool {
	offset := strings.IndexFunc(text, func(r rune) bool { return r == utf8.RuneError || r < ' ' && !unicode.IsSpace(r) })
	if offset >= 0 {
		at := (&parser{file: name, text: text}).positionOf(offset)
		l.fail(at, "a source must be text, and this is binary or in a legacy encoding: save the file as UTF-8")
	}
	return offset < 0
}
