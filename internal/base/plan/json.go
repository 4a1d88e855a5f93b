package plan

// Document is a plan as the command line prints it in JSON. No list in it is null.
type Document struct {
	Plan
	// Status is the worst in the plan.
	Status Status `json:"status"`
	Totals Totals `json:"totals"`
}

// Document returns a sorted copy of the plan, ready for encoding.
func (p *Plan) Document() Document {
	doc := Document{Plan: Plan{Changes: []Change{}, Findings: []Finding{}}, Status: p.Status(), Totals: p.Totals()}
	doc.Add(*p)
	doc.Sort()
	for i, change := range doc.Changes {
		if change.Diff == nil {
			doc.Changes[i].Diff = []Difference{}
		}
	}
	return doc
}
