package importer

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/policy"
)

// Kind says what became of the subject of a note.
type Kind int

// The kinds, in the order in which they are listed.
const (
	Unread  Kind = iota // a read failed, and another import may get further
	Omitted             // the policy cannot, or should not, hold it
	Check               // it is in the policy, but not exactly as it was, or not whole
)

func (k Kind) heading() string {
	return [...]string{"Could not be read", "Not carried over", "To check before you enforce"}[k]
}

// Source names a thing in the terms of where it came from. File and Line are set if that is a file.
type Source struct {
	File    string
	Line    int
	Subject string
}

// At returns the source of a value in a file.
func At(value *policy.Value, subject string) Source {
	file, line := value.Place()
	return Source{File: file, Line: line, Subject: subject}
}

// Note is one thing that the reader of an import must know.
type Note struct {
	Kind Kind
	Source
	Message string
}

// String returns "file:line: subject: message", as one harmless line.
func (n Note) String() string {
	place := ""
	if n.File != "" {
		place = fmt.Sprintf("%s:%d: ", n.File, max(n.Line, 1))
	}
	return escape.Terminal(place + n.Subject + ": " + n.Message)
}

// Note records a note, once.
func (d *Draft) Note(kind Kind, about Source, format string, args ...any) {
	if d.notes == nil {
		d.notes = map[Note]bool{}
	}
	d.notes[Note{kind, about, fmt.Sprintf(format, args...)}] = true
}

func compareNotes(a, b Note) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line),
		cmp.Compare(a.Subject, b.Subject), cmp.Compare(a.Message, b.Message))
}

// ListNotes words sorted notes under a heading for each kind, each after an empty line.
func ListNotes(notes []Note) string {
	var out strings.Builder
	for i, note := range notes {
		if i == 0 || note.Kind != notes[i-1].Kind {
			fmt.Fprintf(&out, "\n%s:\n", note.Kind.heading())
		}
		fmt.Fprintf(&out, "  %s\n", note)
	}
	return out.String()
}
