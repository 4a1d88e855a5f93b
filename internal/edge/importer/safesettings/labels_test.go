package safesettings

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestLabelsAreMergedByName(t *testing.T) {
	t.Parallel()
	c := files{
		"settings.yml": `labels:
  include:
    - {name: bug, color: CC0000}
    - {name: docs, color: 001122, oldname: Help}
    - {name: second, color: "#336699", oldname: help}
    - {name: broken, color: red}
    - {color: ffffff}
  exclude: [{name: ^release}]`,
		"repos/web.yml": "labels: [{name: bug, color: 00ff00}, {name: css}]",
	}.convert(t)
	for repo, want := range map[string]string{
		"api":   "bug cc0000 [], docs 001122 [Help], second 336699 []",
		"web":   "bug 00ff00 [], css  [], docs 001122 [Help], second 336699 []",
		"admin": "",
	} {
		var got []string
		for _, set := range c.Labels {
			if set.Others != policy.OthersKeep {
				t.Errorf("%s has others: %s", set.Name, set.Others)
			}
			for _, label := range set.Labels {
				if set.Repos.Matches(policy.Repo{Name: repo}) {
					got = append(got, fmt.Sprint(label.Name, " ", label.Color, " ", label.Was))
				}
			}
		}
		slices.Sort(got)
		if strings.Join(got, ", ") != want {
			t.Errorf("%s gets %q, want %s, from:\n%s", repo, got, want, c.text)
		}
	}
	c.wantNotes("the policy keeps them", `old name "help" belongs to another`, `"red" is not a color`,
		"a map with a name", "labels.exclude")
}
