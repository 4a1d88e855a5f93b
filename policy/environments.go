package policy

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// Environment is the control environment/NAME: a deployment environment that the selected repositories must have.
// A field that is nil is not stated, and is left alone.
type Environment struct {
	Name string `json:"name"`
	// As is the name on GitHub, if that is not Name.
	As    string    `json:"as,omitempty"`
	Mode  Mode      `json:"mode"`
	Repos *Selector `json:"repos,omitempty"`
	// Reviewers are each "team:SLUG" or "user:LOGIN", in lower case.
	Reviewers         []string `json:"reviewers,omitzero"`
	PreventSelfReview *bool    `json:"prevent_self_review,omitempty"`
	WaitTimer         *int     `json:"wait_timer,omitempty"` // in minutes
	CanAdminsBypass   *bool    `json:"can_admins_bypass,omitempty"`
	// Branches and Tags have the patterns of what may deploy. Branches may instead hold only [AllBranches] or [ProtectedBranches].
	Branches []string `json:"branches,omitzero"`
	Tags     []string `json:"tags,omitzero"`
}

// The words that stand in an environment's branches in place of patterns.
const (
	AllBranches       = "all" // and all tags
	ProtectedBranches = "protected"
)

const maxRefPatterns = 100

var (
	reviewerForm    = regexp.MustCompile(`^(team|user): *@?([\w.-]{1,200})$`)
	cleanRefPattern = matching(`[^\s\p{Cc}]{1,255}`, "a pattern such as release/*: write at most 255 characters with no space")
)

func environmentKeys() shape.Shape {
	patterns := func(name string) shape.Shape {
		return shape.Text(name).Cleaned(cleanRefPattern).List().AtMost(maxRefPatterns)
	}
	return named("environments",
		shape.Text("as").Cleaned(cleanName).About("The name on GitHub, if two entries need the same one."),
		selectorKeys(),
		shape.Text("reviewers").Cleaned(cleanReviewer).List().AtMost(6).About("team:SLUG or user:LOGIN. One of them must approve."),
		shape.Bool("prevent_self_review").About("Whether the person who starts a deployment is kept from approving it."),
		shape.Int("wait_timer", 0, 43_200).About("How many minutes a deployment waits."),
		shape.Bool("can_admins_bypass"),
		patterns("branches").About("Patterns of the branches that may deploy, or the word protected, or all."),
		patterns("tags").About("Patterns of the tags that may deploy."),
	).List().About("Deployment environments of the selected repositories. What an entry does not state is left alone.")
}

func cleanReviewer(text string) (string, error) {
	parts := reviewerForm.FindStringSubmatch(strings.ToLower(text))
	if parts == nil {
		return "", fmt.Errorf(`%s names no reviewer: write "team:SLUG", without the org, or "user:LOGIN"`, quote(text))
	}
	return parts[1] + ":" + parts[2], nil
}

func (r *resolver) finishEnvironment(c control) {
	r.checkEnvironmentName(cmp.Or(c.get("as"), c.get("name")))
	if isEmptyList(c.get("reviewers")) && c.has("prevent_self_review") && c.get("prevent_self_review").value == true {
		r.resolveExclusive(keyIn{c.node, "reviewers"}, keyIn{c.node, "prevent_self_review"}, "needs at least one reviewer")
	}
	r.checkDeployingRefs(c)
}

// checkDeployingRefs checks branches and tags together, since GitHub has one setting for both.
func (r *resolver) checkDeployingRefs(c control) {
	branches, tags := c.get("branches"), c.get("tags")
	i := slices.IndexFunc(branches.all(), func(n *node) bool { return n.str() == AllBranches || n.str() == ProtectedBranches })
	switch {
	case i >= 0 && len(branches.all()) > 1:
		word := branches.all()[i]
		r.fail(word.at, "%s stands alone in branches: GitHub takes either that or patterns", quote(word.str()))
	case i >= 0 && (len(tags.all()) > 0 || branches.all()[i].str() == AllBranches):
		r.resolveExclusive(keyIn{c.node, "branches"}, keyIn{c.node, "tags"}, "needs a list of patterns in branches, which may be []")
	case isEmptyList(tags) && branches == nil:
		r.fail(tags.keyAt, "tags: [] needs branches, to say what may deploy")
	case isEmptyList(branches) && len(tags.all()) == 0:
		r.warn(branches.keyAt, "%s lists no branch and no tag, and GitHub may then let every branch deploy", c.id)
	}
}

func isEmptyList(n *node) bool { return n.is(listNode) && len(n.all()) == 0 }
