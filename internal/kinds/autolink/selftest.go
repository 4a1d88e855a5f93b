package autolink

import "github.com/plumbline-app/plumbline/internal/control/scratch"

func (kind) Selftest() []scratch.Check {
	link := scratch.Thing{Noun: "an autolink", List: "{repo}/autolinks", NameField: "key_prefix"}
	return []scratch.Check{{
		Name: scratch.RoundTrip, Makes: []scratch.Thing{link}, Tamper: link.Edit("DELETE", ""),
		Policy: `autolinks: [{name: $NAME, repos: {include: ["$REPO"]}, key_prefix: $NAME-,
  url_template: "https://$NAME.example.com/<num>"}]`,
	}}
}
