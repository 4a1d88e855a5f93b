package plan

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
)

// Document is a plan as the command line prints it in JSON. No list in it is null.
type Document struct {
	Plan
	Outcome
}

// Outcome is what a [Document] says of its plan as a whole.
type Outcome struct {
	// Status is the worst in the plan.
	Status Status `json:"status"`
	Totals Totals `json:"totals"`
}

// Outcome sums up the plan.
func (f *Folded) Outcome() Outcome { return Outcome{f.Status(), f.Totals()} }

// Document returns a sorted copy of the plan, ready for encoding.
func (p *Plan) Document() Document {
	doc := Document{Plan: Plan{Changes: []Change{}, Findings: []Finding{}}, Outcome: p.Fold().Outcome()}
	doc.Add(*p)
	doc.Sort()
	for i, change := range doc.Changes {
		if change.Diff == nil {
			doc.Changes[i].Diff = []Difference{}
		}
	}
	return doc
}

// WriteJSON writes an object with the fields of a [Plan], followed by those of rest, which must have at least one. No list
// is null. It reads the stream once for each list, and no write ends within a character. An empty indent makes it compact.
func (s Stream) WriteJSON(w io.Writer, indent string, rest any) error {
	j := &jsonWriter{to: bufio.NewWriter(w), indent: indent}
	j.pending.WriteByte('{')
	changes := func(here Plan) (changes []Change) {
		for _, change := range here.Changes {
			change.Diff = append([]Difference{}, change.Diff...)
			changes = append(changes, change)
		}
		return changes
	}
	writeList(j, "changes", s, false, changes)
	writeList(j, "findings", s, false, func(here Plan) []Finding { return here.Findings })
	writeList(j, "subjects", s, true, func(here Plan) []SubjectChange { return here.Subjects })
	j.pending.Write(bytes.TrimPrefix(j.encode(rest, ""), []byte("{")))
	j.pending.WriteByte('\n')
	if err := j.flush(); err != nil {
		return err
	}
	return j.to.Flush()
}

// jsonWriter writes JSON piece by piece, and nothing after its first error.
type jsonWriter struct {
	to      *bufio.Writer
	indent  string
	pending bytes.Buffer
	err     error
}

func writeList[T any](j *jsonWriter, name string, s Stream, omitEmpty bool, pick func(Plan) []T) {
	newLine, opening := "", `"`+name+`":[`
	if j.indent != "" {
		newLine, opening = "\n"+j.indent, "\n"+j.indent+`"`+name+`": [`
	}
	separator := opening
	if j.err != nil {
		return
	}
	j.err = s(func(here Plan) error {
		for _, item := range pick(here) {
			j.pending.WriteString(separator + newLine + j.indent)
			j.pending.Write(j.encode(item, j.indent+j.indent))
			separator = ","
		}
		return j.flush()
	})
	if separator != opening {
		j.pending.WriteString(newLine + "],")
	} else if !omitEmpty {
		j.pending.WriteString(opening + "],")
	}
}

func (j *jsonWriter) encode(value any, prefix string) []byte {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent(prefix, j.indent)
	if err := encoder.Encode(value); err != nil {
		j.err = err
	}
	return bytes.TrimSpace(encoded.Bytes())
}

// flush passes on what is pending in one piece, which a buffer that is partly full would cut in two.
func (j *jsonWriter) flush() error {
	if j.err == nil && j.pending.Len() > j.to.Available() {
		j.err = j.to.Flush()
	}
	if j.err == nil {
		_, j.err = j.pending.WriteTo(j.to)
	}
	return j.err
}
