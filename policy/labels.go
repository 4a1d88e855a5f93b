package policy

import (
	"fmt"
	"path"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// LabelSet is the control labels/NAME: labels that the selected repositories must have.
type LabelSet struct {
	Name   string    `json:"name"`
	Mode   Mode      `json:"mode"`
	Repos  *Selector `json:"repos,omitempty"`
	Labels []Label   `json:"labels"`
	Others Others    `json:"others"`
}

// Label is one label. A Color of "" and a nil Description are not stated, and left alone.
type Label struct {
	Name        string  `json:"name"`
	Color       string  `json:"color,omitempty"` // six hexadecimal digits in lower case, without #
	Description *string `json:"description,omitempty"`
	// Was lists earlier names. A label that has one of them is renamed.
	Was []string `json:"was,omitempty"`
}

// Others says what becomes of the items of a list that no entry declares.
type Others string

// The values of others.
const (
	OthersKeep   Others = "keep" // the default
	OthersReport Others = "report"
	OthersDelete Others = "delete"
)

func othersKey() shape.Shape {
	return shape.Enum("others", string(OthersKeep), string(OthersReport), string(OthersDelete)).Or(string(OthersKeep))
}

const maxLabels = 1_000 // in one entry

var (
	cleanLabelText        = matching(`[^\p{Cc}]{1,50}`, "a label's name: write one line of at most 50 characters")
	cleanLabelDescription = matching(`[^\p{Cc}]{0,100}`, "a label's description: write one line of at most 100 characters")
	cleanHexColor         = matching(`#?[[:xdigit:]]{6}`, "a color: write six hexadecimal digits, such as d73a4a")
)

func labelKeys() shape.Shape {
	return named("labels",
		selectorKeys(),
		shape.Object("labels",
			shape.Text("name").Cleaned(cleanLabelName).Require(),
			shape.Text("color").Cleaned(cleanColor).About("Six hexadecimal digits."),
			shape.Text("description").Cleaned(cleanLabelDescription),
			shape.Text("was").Cleaned(cleanLabelName).List().AtMost(20).About("Earlier names. A label that has one is renamed."),
		).List().AtMost(maxLabels),
		othersKey().About("What becomes of the labels that no entry declares."),
	).List().About("Labels for the issues and pull requests of the selected repositories.")
}

func cleanLabelName(text string) (string, error) {
	name := strings.TrimSpace(text)
	// The name goes into a path, and a server could read "a/../b" or "a//b" as another.
	if path.Clean("/"+name) != "/"+name {
		return "", fmt.Errorf("the label %s has no address in the API: put text beside each slash or dot", quote(name))
	}
	return cleanLabelText(name)
}

func cleanColor(text string) (string, error) {
	color, err := cleanHexColor(text)
	return strings.ToLower(strings.TrimPrefix(color, "#")), err
}

// finishLabels refuses a name that an entry has twice, since two of its labels would then claim one of GitHub's.
func (r *resolver) finishLabels(c control) {
	r.need(c, "labels")
	owners := map[string]*node{}
	for _, label := range c.get("labels").all() {
		for _, name := range append([]*node{label.get("name")}, label.get("was").all()...) {
			if !name.is(scalarNode) {
				continue
			}
			key := strings.ToLower(name.str())
			if owner := owners[key]; owner != nil && owner != label {
				r.fail(name.at, "%s already belongs to the label on line %d, and letter case does not tell labels apart",
					quote(name.str()), owner.at.line)
			}
			owners[key] = label
		}
	}
}
