package plan

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"slices"

	"github.com/plumbline-app/plumbline/policy"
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

// Document returns a copy of the plan that is ready for encoding: the worst first, and then by place.
func (p *Plan) Document() Document {
	doc := Document{Plan: Plan{Changes: []Change{}, Findings: []Finding{}}, Outcome: p.Fold().Outcome()}
	doc.Add(*p)
	doc.Sort()
	slices.SortStableFunc(doc.Changes, byWeight)
	slices.SortStableFunc(doc.Findings, byWeight)
	for i, change := range doc.Changes {
		if change.Diff == nil {
			doc.Changes[i].Diff = []Difference{}
		}
	}
	return doc
}

// WriteJSON writes an object with the fields of a [Plan], followed by those of rest, which must have at least one. No list
// is null. The worst comes first, for which it reads the stream once for each severity in each list. No write ends within a
// character. An empty indent makes it compact.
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
	writeList(j, "changes", false, heaviestFirst(s, changes))
	writeList(j, "findings", false, heaviestFirst(s, func(here Plan) []Finding { return here.Findings }))
	writeList(j, "subjects", true, func(visit func([]SubjectChange) error) error {
		return s(func(here Plan) error { return visit(here.Subjects) })
	})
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

// heaviestFirst gives what pick finds in a stream in the order of weight, without holding it in memory. Each reading gives
// one weight, and finds the next.
func heaviestFirst[T interface{ weight() int }](s Stream, pick func(Plan) []T) func(visit func([]T) error) error {
	return func(visit func([]T) error) error {
		for due := weightOf(policy.SeverityCritical); due >= 0; {
			next := -1
			err := s(func(here Plan) error {
				var items []T
				for _, item := range pick(here) {
					if weight := item.weight(); weight == due {
						items = append(items, item)
					} else if weight < due {
						next = max(next, weight)
					}
				}
				return visit(items)
			})
			if err != nil {
				return err
			}
			due = next
		}
		return nil
	}
}

func writeList[T any](j *jsonWriter, name string, omitEmpty bool, each func(visit func([]T) error) error) {
	newLine, opening := "", `"`+name+`":[`
	if j.indent != "" {
		newLine, opening = "\n"+j.indent, "\n"+j.indent+`"`+name+`": [`
	}
	separator := opening
	if j.err != nil {
		return
	}
	j.err = each(func(items []T) error {
		for _, item := range items {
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
