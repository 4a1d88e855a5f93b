package ruleset

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// nameLife is how long one look-up of a name serves all of an org's repositories.
const nameLife = 10 * time.Second

func (kind) Read(ctx context.Context, clients *control.Clients, s input) (state, error) {
	if isArchived(s.Target) {
		return state{}, nil
	}
	live, err := read(ctx, clients, s)
	if s.Repo == nil && !s.Removed && github.IsUnsupported(err) && fixedLevel(s.Spec) == policy.LevelAuto {
		// GitHub says that the org's plan has no org rulesets. Any other failure leaves the level alone.
		return resolveDesired(ctx, clients, s, policy.LevelRepo)
	}
	return live, err
}

func read(ctx context.Context, clients *control.Clients, s input) (state, error) {
	rulesets := apiFor(clients, s.Target)
	level, err := levelOf(s)
	if err != nil {
		return state{}, err
	}
	var live state
	if s.Repo != nil {
		if live, err = resolveDesired(ctx, clients, s, level); err != nil {
			return state{}, err
		}
	}
	adopt := s.Unconfirmed != nil || !s.Removed && (live.wanted || s.Repo == nil && level == policy.LevelOrg)
	current, rival, err := find(ctx, rulesets, s, adopt)
	if err != nil {
		return state{}, err
	}
	// The org's ruleset is read first: where the plan has none, its repositories need not be selected.
	if s.Repo == nil {
		live, err = resolveDesired(ctx, clients, s, level)
	}
	live.current, live.rival = current, rival
	if err == nil && mayHaveRemainders(s, live) {
		err = live.findRemainders(ctx, clients, s)
	}
	if s.Repo != nil && !s.Quick && len(namesIn(s.Spec)) > 0 && needsNames(kind{}.Diff(s, live).Changes) {
		// The org's ids outlast a name that has gone, and every repository would send them in vain.
		_, err = resolve(github.WithFreshSince(ctx, time.Now().Add(-nameLife)), clients, s, nil)
	}
	return live, err
}

// needsNames reports whether the changes must wait for a name that is gone. The start or end of a waiver never does.
func needsNames(changes []plan.Change) bool {
	return len(changes) > 0 && changes[0].Action != plan.Delete && !changes[0].Lifts
}

// levelOf returns where the ruleset belongs. For auto the org tries its own level, and repositories
// follow what it found.
func levelOf(s input) (policy.Level, error) {
	switch level := fixedLevel(s.Spec); {
	case level != policy.LevelAuto || s.Removed:
		return level, nil
	case s.Repo == nil:
		return policy.LevelOrg, nil
	case s.OrgMemory.Level == "" && s.Awaits != "":
		return policy.LevelRepo, nil
	case s.OrgMemory.Level == "":
		return "", &control.Problem{
			Status: plan.Unknown, Message: "It is not known yet whether the organization can hold this ruleset.",
		}
	}
	return s.OrgMemory.Level, nil
}

// resolveDesired finds what the policy asks of this place: everything in a state but the ruleset itself.
func resolveDesired(ctx context.Context, clients *control.Clients, s input, level policy.Level) (state, error) {
	switch {
	case s.Removed:
		return state{}, nil
	case s.Repo != nil:
		return resolveDesiredInRepo(ctx, clients, s, level)
	}
	live := state{level: level, wanted: level == policy.LevelOrg}
	if !live.wanted {
		if err := checkFitsRepos(s.Spec); err != nil {
			return state{}, err
		}
	}
	names, err := resolveInOrg(ctx, clients, s)
	if err != nil {
		return state{}, err
	}
	live.ids, live.renames, live.unresolved = names.ids, names.renames, names.unresolved
	if !live.wanted {
		return live, nil
	}
	if !listsIDs(s) {
		live.allNames, live.unlisted, err = namesToMatch(ctx, clients, s.Spec)
		return live, err
	}
	live.repos, live.selected, err = selectRepos(ctx, clients, s)
	if problem, lasting := errors.AsType[*control.Problem](err); lasting {
		// If only a waiver needs the ids, the ruleset is still kept in line without them.
		if _, exact := conditionOf(s); exact && len(s.Memory.Departed) == 0 {
			live.unliftable, err = problem.Message, nil
		}
	}
	return live, err
}

func selectRepos(ctx context.Context, clients *control.Clients, s input) (all []control.Repo, selected []int64, err error) {
	if all, err = clients.Repos(ctx); err != nil {
		return nil, nil, err
	}
	for _, repo := range all {
		picked, err := picksHere(s, repo)
		if err != nil {
			return nil, nil, err
		}
		if picked && listable(s.Spec, repo) {
			selected = append(selected, repo.ID)
		}
	}
	return all, selected, nil
}

func resolveDesiredInRepo(ctx context.Context, clients *control.Clients, s input, level policy.Level) (state, error) {
	live, err := desiredInRepo(s, level)
	if err != nil || !live.wanted {
		return live, err
	}
	names, err := resolve(ctx, clients, s, s.OrgMemory.IDs)
	live.ids = names.ids
	return live, err
}

// desiredInRepo finds whether the repository should have the ruleset.
func desiredInRepo(s input, level policy.Level) (state, error) {
	live := state{level: level}
	if level != policy.LevelRepo && s.Resource == "" {
		return live, nil
	}
	picked, err := Picks(s.Spec, *s.Repo)
	if err != nil {
		return state{}, err
	}
	live.departed = !picked && (s.Memory.Selection == selectionOf(s.Spec) || len(s.Memory.Departed) > 0)
	live.wanted = level == policy.LevelRepo && (picked || live.departed)
	if !live.wanted {
		return live, nil
	}
	if s.Spec.Target == rulespec.Push && s.Repo.Visibility == "public" && s.Resource == "" {
		return state{}, &control.Problem{Status: plan.Unsupported, Message: "GitHub has push rulesets only in private and internal " +
			"repositories. Leave public ones out with `repos: {visibility: [private, internal]}`."}
	}
	return live, nil
}

// find returns the ruleset that the control owns, or else, if it may adopt, the one with its name.
// When the owned one has been renamed, rival is the ruleset that took its name.
func find(ctx context.Context, rulesets api, s input, adopt bool) (current *stored, rival int64, err error) {
	if s.Resource != "" {
		current, err = rulesets.get(ctx, s.Resource)
		if err != nil && !github.IsNotFound(err) {
			return nil, 0, err
		}
	}
	if current != nil && (!adopt || current.Name == s.Spec.Name) || s.Resource == "" && !adopt {
		return current, 0, nil
	}
	if namesake := namesakeInBatch(s); s.Resource == "" && namesake != "" && s.IsFree(namesake) {
		// If the batch is right, that spares the list.
		current, err := rulesets.get(ctx, namesake)
		if err == nil && current.Name == s.Spec.Name {
			return current, 0, nil
		}
	}
	// A 404 may also mean that the place is hidden, so only a list can show that a ruleset is gone.
	all, err := rulesets.list(ctx)
	if err != nil {
		return nil, 0, err
	}
	if current != nil {
		others := slices.DeleteFunc(all, func(r stored) bool { return r.ID == current.ID })
		return current, named(others, s.Spec.Name).ID, nil
	}
	if slices.ContainsFunc(all, func(r stored) bool { return r.resource() == s.Resource }) {
		return nil, 0, fmt.Errorf("GitHub lists ruleset %s but does not show it", s.Resource)
	}
	full := len(all) >= rulespec.MostRulesets
	free := slices.DeleteFunc(all, func(r stored) bool { return !s.IsFree(r.resource()) })
	match := named(free, s.Spec.Name)
	i := slices.IndexFunc(free, func(r stored) bool { return s.Leaving[r.resource()] })
	if match.ID == 0 && full && i >= 0 {
		// Deleting it to make room would leave a gap, and a lasting one if GitHub then refused the new ruleset.
		match = free[i]
	}
	if adopt && match.ID != 0 {
		current, err = rulesets.get(ctx, match.resource())
	}
	return current, 0, err
}

// named returns the ruleset with a name, if any. GitHub may refuse names that differ only in letter
// case, so those match when none is exact.
func named(all []stored, name string) stored {
	var match stored
	for _, r := range all {
		if r.Name == name {
			return r
		}
		if strings.EqualFold(r.Name, name) {
			match = r
		}
	}
	return match
}
