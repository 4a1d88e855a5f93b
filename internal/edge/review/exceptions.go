package review

import (
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// addExceptions cautions of each exception that is new or lasts longer, and has the controls of all edited ones planned.
func (c *comparison) addExceptions(kinds []control.Driver, org string, before, after []policy.Exception) {
	for _, x := range slices.Concat(before, after) {
		kind, known := control.KindOf(kinds, x.Control)
		isEdited := !slices.Contains(before, x) || !slices.Contains(after, x)
		if known && isEdited && !slices.Contains(c.families, kind.Describe().Family) {
			c.families = append(c.families, kind.Describe().Family)
		}
	}
	for _, x := range after {
		what := "the control"
		if x.Rule != "" {
			what = "the rule " + escape.Code(x.Rule)
		}
		var how string
		switch i := slices.IndexFunc(before, func(old policy.Exception) bool { return old.Key() == x.Key() }); {
		case i < 0:
			how = fmt.Sprintf("a new exception waives %s in %s until %s", what, escape.Code(x.RepoName()), x.Until)
		case x.End().After(before[i].End()):
			how = fmt.Sprintf("the exception to %s in %s lasts until %s instead of %s",
				what, escape.Code(x.RepoName()), x.Until, before[i].Until)
		default:
			continue
		}
		c.cautions = append(c.cautions, caution{org: org, subject: x.Control, message: "Weakens protection: " + how + "."})
	}
}
