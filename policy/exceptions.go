package policy

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/shape"
)

const maxExceptions = 500

// Exception is a waiver that the policy itself grants to one repository.
type Exception struct {
	// Repo is ORG/NAME.
	Repo    string `json:"repo"`
	Control string `json:"control"`
	// Rule is the type of the one rule that is lifted. If it is empty, the whole control is waived.
	Rule string `json:"rule,omitempty"`
	// Until is the last day, as in 2027-03-31.
	Until   string `json:"until"`
	Because string `json:"because"`
}

// ExceptionWarning is how long before an exception's end people are told of it.
const ExceptionWarning = 7 * 24 * time.Hour

// End returns when the exception's last day is over, in UTC.
func (x Exception) End() time.Time {
	day, _ := time.Parse(time.DateOnly, x.Until) // Loading has checked it.
	return day.AddDate(0, 0, 1)
}

// RepoName returns the repository's name without its owner.
func (x Exception) RepoName() string {
	_, name, _ := strings.Cut(x.Repo, "/")
	return name
}

func (x Exception) org() string {
	org, _, _ := strings.Cut(x.Repo, "/")
	return org
}

// Key identifies what is waived and where. It stays the same when the date or the reason is edited.
func (x Exception) Key() string { return strings.ToLower(x.Repo + " " + x.Rule + " " + x.Control) }

func exceptionsKey() shape.Shape {
	return shape.Object("exceptions",
		shape.Text("repo").Cleaned(matching(`[\w-]{1,64}/[\w.-]{1,100}`, "one repository: write ORG/NAME")).Require(),
		filled("control").Require().About("The control's id, such as ruleset/production."),
		filled("rule").About("The type of the one rule to lift. By default, the whole control is waived."),
		shape.Text("until").Cleaned(cleanDate).Require().About("The last day, in UTC, as in 2027-03-31."),
		filled("because").Require().About("The reason, for reviewers and the evidence."),
	).List().Nullable().About("Waivers that are reviewed with the policy, and end by themselves.")
}

func cleanDate(text string) (string, error) {
	if day, err := time.Parse(time.DateOnly, text); err != nil || day.Year() > 9998 {
		return "", fmt.Errorf("%s is not a date: write the last day as YYYY-MM-DD", quote(text))
	}
	return text, nil
}

// addExceptions checks the entries against each org's controls. One that has ended is only warned of, whatever it names,
// so the passing of time never makes a policy invalid.
func (p *Policy) addExceptions(c *checker, entries []*node, now time.Time) {
	if len(entries) > maxExceptions {
		c.fail(entries[maxExceptions].at, "exceptions has more than %d entries", maxExceptions)
		return
	}
	seen, resolved := map[string]*node{}, map[string]*node{}
	for _, entry := range entries {
		x := typed[Exception](entry)
		left, until := x.End().Sub(now), entry.get("until").at
		switch first := seen[x.Key()]; {
		case left <= 0:
			c.warn(until, "this exception ended on %s, and does nothing: remove it", x.Until)
			continue
		case !p.Manages(x.org()):
			c.warn(entry.get("repo").at, "the policy's orgs has nothing that fits %s, so this does nothing", quote(x.org()))
			continue
		case first != nil:
			c.fail(entry.at, "exceptions already has this one, at %s:%d: keep one of the two", first.at.file, first.at.line)
		case left <= ExceptionWarning:
			c.warn(until, "this exception ends within a week, on %s", x.Until)
		}
		seen[x.Key()] = entry
		set := p.index.overrideSetOf(x.org())
		if resolved[set.key()] == nil {
			resolved[set.key()] = p.resolve(set).merged
		}
		checkException(c, entry, x, resolved[set.key()])
		p.exceptions = append(p.exceptions, x)
	}
}

func checkException(c *checker, entry *node, x Exception, resolved *node) {
	var ids []string
	var found control
	for _, declared := range controlsOf(resolved) {
		ids = append(ids, declared.id)
		if declared.id == x.Control {
			found = declared
		}
	}
	for _, treatment := range resolved.get("unmanaged").all() {
		if treatment.str() != string(UnmanagedIgnore) {
			ids = append(ids, "unmanaged/"+treatment.key)
		}
	}
	var rules []string
	for _, rule := range found.get("rules").all() {
		rules = append(rules, rule.get("type").str())
	}
	orgOnly := []string{
		"organization", "members", "teams", "properties", "registries", "apps", "credentials", "tokens", "audit", "alerts",
	}
	switch at := entry.get("control").at; {
	case len(ids) == 0:
		c.fail(at, "the policy has no controls for %s: remove this exception", x.org())
	case !slices.Contains(ids, x.Control):
		c.fail(at, "the policy has no control %s for %s: %s", quote(x.Control), x.org(), advise(x.Control, ids))
	case slices.Contains(orgOnly, found.section.key):
		c.fail(at, "%s does not work on single repositories, so one cannot have an exception to it", quote(x.Control))
	case x.Rule == "":
	case len(rules) == 0:
		c.fail(entry.get("rule").at, "%s has no rules: leave rule out to waive all of it", quote(x.Control))
	case !slices.Contains(rules, x.Rule):
		c.fail(entry.get("rule").at, "%s has no rule %s in %s: %s", quote(x.Control), quote(x.Rule), x.org(), advise(x.Rule, rules))
	}
}

func (p *Policy) exceptionsIn(org string) (all []Exception) {
	for _, x := range p.exceptions {
		if strings.EqualFold(x.org(), org) {
			all = append(all, x)
		}
	}
	return all
}
