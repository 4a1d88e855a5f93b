// Package selftest tries Plumbline's picture of GitHub in a scratch org. Each kind says what to try, as a [scratch.Kind].
//
// Three things keep a run within bounds. Its policies are in manual mode, so the loop writes only what a plan has shown, and
// each plan is checked first. The [Transport] refuses any write outside the scratch org and repository. All that a run makes
// has one name, and each setting's earlier value is noted on GitHub, so a later run can put back what a killed one left.
package selftest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/permissions"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Outcome is how a check ended.
type Outcome string

// The outcomes.
const (
	Agrees  Outcome = "agrees"
	Differs Outcome = "differs"
	Skipped Outcome = "skipped"
)

// Result is the result of one check.
type Result struct {
	Name    string  `json:"name"`
	Outcome Outcome `json:"outcome"`
	Detail  string  `json:"detail"`
}

// Config says what to test, and with what.
type Config struct {
	// App sends its requests through Transport, which also names the scratch org and repository.
	App       *github.App
	Transport *Transport
	Kinds     []control.Driver
	NewLoop   NewLoop
	// Only, if it is not empty, has the names of the kinds or checks to run.
	Only []string
	// Patience is how long GitHub may take to show a write.
	Patience time.Duration
}

// Test is a selftest that has read the scratch org, and is ready to run.
type Test struct {
	config Config
	org    scratch.Org
	about  Setup
	orgID  int64
	checks []check
	// otherRepos has the names of the org's other repositories.
	otherRepos []string
	// source is the text of the samples' file. It is new in each run, since Plumbline never again proposes a text whose pull
	// request someone has closed.
	source string
	// things and settings are those of every check, whether it runs or not.
	things   []scratch.Thing
	settings []scratch.Setting
	// unlisted has, by noun, why a type of thing cannot be listed. None of those is made, since it could not be found again.
	unlisted map[string]error
	// noted has, by field, the earlier value of each setting that has yet to be put back.
	noted map[string]any
	// justMade has the paths of things that a stale list might not show yet.
	justMade []string
	// leftovers describes what an earlier run has left.
	leftovers []string
}

// check is a kind's check, under its full name.
type check struct {
	scratch.Check
	kind control.Driver
	// lacks has the permissions that the check is known to need, and that the App does not have.
	lacks permissions.Set
}

// New checks that the org is fit for a selftest, and looks for what an earlier one has left. It writes nothing.
func New(ctx context.Context, config Config) (*Test, error) {
	t := &Test{config: config, unlisted: map[string]error{}, noted: map[string]any{}}
	t.source = "This is from `plumbline selftest`, run " + rand.Text() + ". Do not merge it.\n"
	for _, kind := range config.Kinds {
		tried, is := control.As[scratch.Kind](kind)
		if !is {
			return nil, fmt.Errorf("the kind %s has no selftest", kind.Describe().Name)
		}
		for _, c := range tried.Selftest() {
			c.Name = kind.Describe().Name + "/" + c.Name
			t.checks = append(t.checks, check{Check: c, kind: kind})
		}
	}
	t.things, t.settings = touchedBy(t.checks)
	if err := t.narrow(config.Only); err != nil {
		return nil, err
	}
	ctx = github.ReadOnly(ctx)
	if err := t.findScratch(ctx); err != nil {
		return nil, err
	}
	for i, c := range t.checks {
		needs, err := t.needs(c)
		if err != nil {
			return nil, fmt.Errorf("the policy of %s: %w", c.Name, err)
		}
		t.checks[i].lacks = needs.Beyond(t.org.Granted)
	}
	return t, t.survey(ctx)
}

// needs returns the permissions for a check's policy, and for the label that notes its setting. A probe needs no others than
// some policy does, and learns from a 403 that one is missing.
func (t *Test) needs(c check) (permissions.Set, error) {
	loaded, err := t.load(c.Check, nil)
	if err != nil {
		return nil, err
	}
	needs := permissions.OfControls(t.config.Kinds, loaded.Policy.For(t.org.Login))
	if c.Changes != nil {
		needs.Add(permissions.Set{"issues": "write"})
	}
	return needs, nil
}

func (t *Test) narrow(only []string) error {
	for _, name := range only {
		if !slices.ContainsFunc(t.checks, func(c check) bool { return c.isIn(name) }) {
			return fmt.Errorf("--only takes a kind, or the name of a check as the results show it, and not %q", name)
		}
	}
	t.checks = slices.DeleteFunc(t.checks, func(c check) bool { return len(only) > 0 && !slices.ContainsFunc(only, c.isIn) })
	return nil
}

func (c check) isIn(name string) bool {
	return c.Name == name || strings.HasPrefix(c.Name, name+"/") || c.Policy != "" && c.readingsName() == name
}

func touchedBy(checks []check) (things []scratch.Thing, settings []scratch.Setting) {
	for _, c := range checks {
		for _, thing := range c.Makes {
			if !slices.ContainsFunc(things, func(other scratch.Thing) bool { return other.Noun == thing.Noun }) {
				things = append(things, thing)
			}
		}
		if c.Changes != nil && !slices.ContainsFunc(settings, func(s scratch.Setting) bool { return s.Field == c.Changes.Field }) {
			settings = append(settings, *c.Changes)
		}
	}
	return things, settings
}

// Preview says all that [Test.Run] may touch.
func (t *Test) Preview() string {
	var made, changed, left []string
	things, settings := touchedBy(slices.DeleteFunc(slices.Clone(t.checks), func(c check) bool { return t.obstacle(c) != nil }))
	for _, thing := range things {
		made = append(made, thing.Noun)
	}
	for _, setting := range settings {
		changed = append(changed, setting.Noun)
	}
	if len(settings) > 0 {
		made = append(made, "a label that notes a setting's earlier value")
	}
	lacks := permissions.Set{}
	for _, c := range t.checks {
		lacks.Add(c.lacks)
		if c.Leaves != "" && t.obstacle(c) == nil {
			left = append(left, c.Leaves)
		}
	}
	text := t.org.Expand("The selftest works in the organization $ORG, and in its repository $REPO.\n")
	add := func(heading string, items []string) {
		if len(items) > 0 {
			text += "\n" + heading + "\n  - " + strings.Join(items, "\n  - ") + "\n"
		}
	}
	add("It skips the checks that need these permissions. To have those made too, add them to the App:", lacks.List())
	add("First it deletes, or puts back, what an earlier run has left:", t.leftovers)
	add("It makes these under the name "+scratch.Name+", and deletes them again:", made)
	add("It changes these for some seconds, and puts them back:", changed)
	add("GitHub cannot delete these, so they stay in the repository:", left)
	return text + "\nIt invites, removes and revokes nobody.\n"
}

// Run makes the checks one by one, and gives each result to report. It puts everything back, even if ctx ends.
// The error says that it stopped early, or what it could not put back.
func (t *Test) Run(ctx context.Context, report func(Result)) (err error) {
	if len(t.leftovers) > 0 {
		if err := t.putBack(ctx, t.things); err != nil {
			return err
		}
	}
	for _, c := range t.checks {
		if ctx.Err() != nil {
			break
		}
		t.config.Transport.begin(c.Name)
		results := t.try(ctx, c)
		if ctx.Err() != nil {
			results = nil
		}
		err = t.putBack(ctx, c.Makes)
		for _, result := range results {
			report(result)
		}
		if err != nil {
			break // The next check would take what is left for its own.
		}
	}
	// A list that was stale just after a write has caught up by now.
	t.config.Transport.begin("")
	things, _ := touchedBy(t.checks)
	if left := t.putBack(ctx, things); left != nil {
		return left
	}
	if err != nil {
		return errors.New("the selftest stopped early, because GitHub failed while it cleaned up. All has been put back since")
	}
	return ctx.Err()
}

const ruledOut = "The plan, the server or the App's permissions rule this out. (%v)"

// obstacle says why a check cannot even begin.
func (t *Test) obstacle(c check) error {
	if c.Skip != "" {
		return scratch.Skipped(c.Skip)
	}
	if len(c.lacks) > 0 {
		return scratch.Skip("The App lacks %s.", strings.Join(c.lacks.List(), ", "))
	}
	for _, thing := range c.Makes {
		if err := t.unlisted[thing.Noun]; err != nil {
			return scratch.Skip(ruledOut, err)
		}
	}
	return nil
}

func (t *Test) try(ctx context.Context, c check) []Result {
	err := t.obstacle(c)
	switch {
	case err != nil:
		return []Result{resultOf(c.Name, "", err)}
	case c.Probe == nil:
		return t.trySample(ctx, c)
	}
	var answer string
	if _, err = t.prepare(ctx, c); err == nil {
		answer, err = c.Probe(ctx, t.org)
	}
	return []Result{resultOf(c.Name, answer, t.skipIfRuledOut(c, err))}
}

// prepare runs a check's first step, and notes the setting that it changes. It returns that setting's value.
func (t *Test) prepare(ctx context.Context, c check) (earlier any, err error) {
	if c.Prepare != nil {
		err = c.Prepare(ctx, t.org)
	}
	if c.Changes != nil && err == nil {
		earlier, err = t.note(ctx, *c.Changes)
	}
	return earlier, t.skipIfRuledOut(c, err)
}

// skipIfRuledOut tells what the plan, the server or the permissions rule out from a failure.
func (t *Test) skipIfRuledOut(c check, err error) error {
	// A server that lists a check's things has the feature, so there a 404 is a difference.
	isTooOld := t.about.Server && github.IsNotFound(err) && len(c.Makes) == 0
	if isTooOld || github.IsUnsupported(err) || github.IsForbidden(err) || errors.Is(err, github.ErrNoGraphQL) {
		return scratch.Skip(ruledOut, err)
	}
	return err
}

func resultOf(name, detail string, err error) Result {
	if reason, isSkipped := errors.AsType[scratch.Skipped](err); isSkipped {
		return Result{name, Skipped, strings.TrimSpace(string(reason))}
	}
	if limit, isLimited := errors.AsType[*github.RateLimitError](err); isLimited {
		return Result{name, Skipped, limit.Error()}
	}
	if err != nil {
		return Result{name, Differs, err.Error()}
	}
	return Result{name, Agrees, detail}
}
