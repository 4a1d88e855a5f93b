package policy

import (
	"errors"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// Autolink is the control autolink/NAME: it turns references such as JIRA-12 into links in the selected repositories.
type Autolink struct {
	Name        string    `json:"name"`
	Mode        Mode      `json:"mode"`
	Repos       *Selector `json:"repos,omitempty"`
	KeyPrefix   string    `json:"key_prefix"`
	URLTemplate string    `json:"url_template"`
	// IsAlphanumeric is nil when not stated, and then left alone.
	IsAlphanumeric *bool  `json:"is_alphanumeric,omitempty"`
	Others         Others `json:"others"`
}

var (
	cleanKeyPrefix = matching(`[\w.+=:/#-]{0,99}[A-Za-z_.+=:/#-]`,
		"a prefix that GitHub takes: use at most 100 letters, digits and . - _ + = : / #, and end with no digit")
	cleanLinkAddress = matching(`(?i:https?)://[^\s\p{Cc}]{1,1000}`,
		"an address for a link: start with https:// or http://, and add at most 1,000 characters with no space")
)

func autolinkKeys() shape.Shape {
	return named("autolinks",
		selectorKeys(),
		shape.Text("key_prefix").Cleaned(cleanKeyPrefix).About("What a reference starts with, such as JIRA-."),
		shape.Text("url_template").Cleaned(cleanURLTemplate).About("Where it leads. <num> stands for the rest of the reference."),
		shape.Bool("is_alphanumeric").About("Whether <num> may hold letters as well as digits."),
		othersKey().About("What becomes of the autolinks that no entry declares."),
	).List().About("Links to other systems from the issues, pull requests and commits of the selected repositories.")
}

func cleanURLTemplate(text string) (string, error) {
	if !strings.Contains(text, "<num>") {
		return "", errors.New("it needs <num> where the reference's number goes, as in https://jira.example.com/browse/JIRA-<num>")
	}
	return cleanLinkAddress(text)
}

func (r *resolver) finishAutolink(c control) { r.need(c, "key_prefix", "url_template") }
