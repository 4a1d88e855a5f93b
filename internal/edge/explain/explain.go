// Package explain says why one repository is as it is: which controls cover it, which rules are in effect on a branch, and
// where each comes from. The command line, the slash command and the dashboard all show its answer.
//
// An answer may be shown to the repository's writers, so it names no other repository.
package explain

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Answer explains one repository.
type Answer struct {
	Org  string `json:"org"`
	Repo string `json:"repo"`
	// Status is the worst of the controls'.
	Status plan.Status `json:"status"`
	Branch string      `json:"branch"`
	// Revision is that of the policy whose lines are given, or 0 for [Explainer.Policy].
	Revision int64 `json:"revision"`
	// Controls has the worst first.
	Controls []Control `json:"controls"`
	Rules    []Rule    `json:"rules"`
	// Evaluating names the repository's rulesets that are in `evaluate`, for whichever branch. They block nothing.
	Evaluating []string `json:"evaluating,omitempty"`
	// Waivers says who may ask for one, and who approves it.
	Waivers string `json:"waivers"`
	// Unknown has a sentence for each thing that could not be read. What the answer lacks may then exist all the same.
	Unknown []string `json:"unknown"`

	rulesAreWhole, isArchived bool
}

// NoRules says what an empty list of rules means.
func (a Answer) NoRules() string {
	if a.rulesAreWhole {
		return "No rule protects this branch."
	}
	return "No rule was found, but not all could be read."
}

// NoControls says what an empty list of controls means.
func (a Answer) NoControls() string {
	if a.isArchived {
		return "The repository is archived, so no control covers it."
	}
	return "No control is known to cover this repository."
}

// Position is a line of the policy. It is zero for what the policy does not state.
type Position struct {
	File string `json:"file,omitempty"`
	Line int    `json:"line,omitempty"`
}

// Where returns FILE:LINE, or "".
func (p Position) Where() string {
	if p.File == "" {
		return ""
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

func positionOf(origin policy.Origin) Position { return Position{origin.File, origin.Line} }

// Explainer reads the controls from the store, and the rules from GitHub.
type Explainer struct {
	Store         store.Queries
	Kinds         *control.Index
	Revisions     revision.Reader
	Installations *inventory.Installations
	// ShowsBypass adds who may bypass each rule. GitHub keeps that from writers, since it can name secret teams.
	ShowsBypass bool
	// Policy, if set, takes the place of the one in force. Planner then compares the repository with it, so the store may be new.
	Policy  *policy.Policy
	Planner *planner.Planner
}

// ErrNoRepo says that an org has no repository of a name, or none that the App can see.
var ErrNoRepo = errors.New("there is no such repository, or the App cannot see it")

var repoName = regexp.MustCompile(`^[\w.-]{1,100}$`)

// IsRepoName reports whether a repository could have a name.
func IsRepoName(name string) bool { return repoName.MatchString(name) && name != "." && name != ".." }

// Find returns the repository that has a name on GitHub or, while GitHub does not answer, that last had it.
func (e Explainer) Find(ctx context.Context, org store.Org, name string) (control.Repo, error) {
	if !IsRepoName(name) {
		return control.Repo{}, ErrNoRepo
	}
	id, present, failure := e.Installations.ReposOf(org).Named(ctx, name)
	if failure == nil && id == 0 {
		return control.Repo{}, ErrNoRepo
	} else if failure == nil {
		return control.Repo{ID: id, Name: present}, nil
	}
	id, err := e.Store.RepoNamed(ctx, org.ID, name)
	if err != nil {
		return control.Repo{}, err
	}
	repo, err := e.Store.Repo(ctx, org.ID, id)
	if repo.ID == 0 {
		return repo, cmp.Or(err, failure)
	}
	return repo, err
}

// badBranch has what Git forbids in a branch's name, and so also what GitHub would take for a pattern.
var badBranch = regexp.MustCompile(`[\x00-\x20\x7f~^:?*\[\\]|\.\.|@\{|//|^/|(^|/)\.|[/.]$`)

const maxBranchBytes = 255

// CheckBranch returns a [prose.Refusal] unless a branch could have a name. "" stands for the default branch.
func CheckBranch(name string) error {
	if len(name) > maxBranchBytes || badBranch.MatchString(name) {
		return prose.Refuse("That is not a branch's name. Name one branch, such as `release/1.0`, in %d bytes at most.", maxBranchBytes)
	}
	return nil
}

// Explain answers for a repository, which is known by its id, and for one of its branches or else the default one.
// What GitHub does not show is no error, but is listed in [Answer.Unknown].
func (e Explainer) Explain(ctx context.Context, org store.Org, repo control.Repo, branch string) (Answer, error) {
	if err := CheckBranch(branch); err != nil {
		return Answer{}, err
	}
	head, p := store.Revision{}, e.Policy
	if p == nil {
		var err error
		if head, p, err = e.Revisions.Policy(ctx); err != nil {
			return Answer{}, err
		}
	}
	x := &explaining{Explainer: e, org: org, repo: repo, policy: p.For(org.Name), locate: p.Locate(org.Name)}
	if x.policy == nil {
		return Answer{}, prose.Refuse("The policy in force does not manage %s.", org.Login)
	}
	x.admins = "the policy's admins"
	if len(p.Admins) == 0 {
		x.admins = "the org's owners"
	}
	ctx = github.ReadOnly(ctx)
	current, failure := e.Installations.ReposOf(org).ReadRepo(ctx, repo.ID, repo.Name)
	stored, err := e.Store.Repo(ctx, org.ID, repo.ID)
	switch {
	case err != nil:
		return Answer{}, err
	case current != nil:
		x.repo, x.hasChanged = *current, hasChanged(stored, *current)
	case failure == nil:
		return Answer{}, ErrNoRepo
	case stored.ID != 0:
		x.repo = stored
	}
	x.answer = Answer{
		Org: org.Login, Repo: x.repo.Name, Revision: head.Number, Waivers: x.howWaiversWork(),
		Branch:   cmp.Or(strings.TrimPrefix(branch, "refs/heads/"), defaultBranch(x.repo)),
		Controls: []Control{}, Rules: []Rule{}, Unknown: []string{}, isArchived: x.repo.Archived,
	}
	if err := x.addControls(ctx); err != nil {
		return Answer{}, err
	}
	switch {
	case failure != nil:
		x.unknown(fmt.Sprintf("The rules in effect could not be read: %v", failure))
	case x.answer.Branch == "":
		x.unknown("GitHub names no default branch, so name the branch whose rules you want")
	default:
		x.addRules(ctx)
	}
	return x.answer, ctx.Err()
}

// hasChanged takes properties that only one of the two readings has for no change, or it would be one for ever.
func hasChanged(stored, current control.Repo) bool {
	if stored.Properties == nil {
		current.Properties = nil
	}
	return stored.ID != 0 && !inventory.SameFacts(stored, current)
}

// explaining puts one answer together.
type explaining struct {
	Explainer
	org  store.Org
	repo control.Repo
	// hasChanged is set if GitHub shows the repository otherwise than Plumbline last read it.
	hasChanged bool
	policy     *policy.Org
	locate     func(control, key string) policy.Origin
	// admins words who they are. Their names could tell of another org.
	admins string
	// controls has the org's by id, and states theirs in the org and in the repository.
	controls map[string]store.Control
	abouts   control.Abouts
	states   []store.State
	answer   Answer
}

func (x *explaining) unknown(sentence string) {
	x.answer.Unknown = append(x.answer.Unknown, strings.TrimSuffix(sentence, ".")+".")
}

func defaultBranch(repo control.Repo) string {
	var fields struct {
		DefaultBranch string `json:"default_branch"`
	}
	_ = json.Unmarshal(repo.Fields, &fields) // A repository that is known only from the store may have no fields.
	return fields.DefaultBranch
}
