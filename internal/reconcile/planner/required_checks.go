package planner

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/checkrun"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// In one org, a preview samples sampledRepos repositories for each of at most sampledControls controls.
const (
	sampledRepos    = 10
	sampledControls = 5
)

// checkRequirer is a kind whose controls can make a merge wait for a check.
type checkRequirer interface {
	// NewChecks names the checks that one request body requires, and the one that it replaces did not. before may be nil.
	NewChecks(before, after json.RawMessage) []string
}

// newChecks names the checks that changes newly require. Only a new version counts, since a repair restores what was accepted.
func (p *preview) newChecks(c store.Control, changes ...plan.Change) (names []string) {
	kind, requires := control.As[checkRequirer](p.org.Planner.Kinds.Kind(c.Kind))
	if !requires || c.Candidate == nil || p.Repo != 0 {
		return nil
	}
	for _, change := range changes {
		if !change.Lifts && change.Action != plan.Delete {
			names = append(names, kind.NewChecks(change.Before, change.After)...)
		}
	}
	return names
}

// sampleChecks looks for each newly required check on recent pull requests. What it cannot read is a note, never an error.
func (p *preview) sampleChecks(ctx context.Context, controls []store.Control) {
	sampled := 0
	for _, c := range controls {
		rows := p.rows[c.ID]
		err := p.addChecksOfOrg(c)
		if len(rows.newChecks) == 0 && err == nil {
			continue
		}
		sampled++
		sample := checkSample{unread: err, missing: map[string][]string{}}
		if sampled > sampledControls {
			sample.unread = fmt.Errorf("a preview does that for %d controls, and `--control` picks one", sampledControls)
		}
		if sample.unread == nil {
			p.takeSample(ctx, rows.newChecks, &sample)
		}
		rows.warnings = sample.warnings()
		if note := sample.note(); note != "" {
			finding := plan.Finding{Place: p.org.Place(c.ID, nil), Status: plan.OK, Message: note}
			rows.inOrg.Findings = append(rows.inOrg.Findings, finding)
		}
	}
}

// addChecksOfOrg notes in which repositories the changes to the org newly require a check. To a repository that comes under
// the control, all of its checks are new.
func (p *preview) addChecksOfOrg(c store.Control) error {
	rows := p.rows[c.ID]
	for _, change := range rows.inOrg.Changes {
		added := p.newChecks(c, change)
		gains := map[string]bool{}
		if change.Reach != nil {
			for _, name := range change.Reach.Gain {
				gains[name] = true
			}
		}
		change.Before = nil
		all := p.newChecks(c, change)
		if len(added) == 0 && (len(all) == 0 || len(gains) == 0) {
			continue
		}
		repos, err := p.list()
		if err != nil {
			return err
		}
		selection := p.org.Planner.Kinds.Kind(c.Kind).Selection(c.Candidate.Spec)
		for _, repo := range p.org.forSelectors(repos...) {
			switch {
			case repo.Archived:
			case gains[repo.Name]:
				rows.requireChecks(repo.ID, all)
			case selection == nil:
				rows.requireChecks(repo.ID, added)
			default:
				// A repository of which the selector cannot tell is left out of the sample.
				if selected, _ := selection(repo); selected {
					rows.requireChecks(repo.ID, added)
				}
			}
		}
	}
	return nil
}

func (rows *controlRows) requireChecks(repo int64, names []string) {
	if len(names) == 0 {
		return
	}
	if rows.newChecks == nil {
		rows.newChecks = map[int64][]string{}
	}
	rows.newChecks[repo] = append(rows.newChecks[repo], names...)
}

// lastPushed returns the repositories among some that were pushed to last, since those are likeliest to have pull requests.
func (p *preview) lastPushed(among map[int64][]string) ([]control.Repo, error) {
	all, err := p.list()
	if err != nil {
		return nil, err
	}
	repos := slices.DeleteFunc(slices.Clone(all), func(repo control.Repo) bool { return among[repo.ID] == nil })
	pushedAt := map[int64]string{}
	for _, repo := range repos {
		var fields struct {
			PushedAt string `json:"pushed_at"`
		}
		encoded, err := p.Spool.get(p.fields[repo.ID])
		if err == nil && json.Unmarshal(encoded, &fields) == nil {
			pushedAt[repo.ID] = fields.PushedAt
		}
	}
	slices.SortFunc(repos, func(a, b control.Repo) int {
		return cmp.Or(cmp.Compare(pushedAt[b.ID], pushedAt[a.ID]), cmp.Compare(a.Name, b.Name))
	})
	return repos[:min(len(repos), sampledRepos)], nil
}

func (p *preview) takeSample(ctx context.Context, required map[int64][]string, sample *checkSample) {
	repos, err := p.lastPushed(required)
	sample.unread = err
	for _, repo := range repos {
		recent, err := checkrun.ReadRecent(ctx, p.org.Client, p.org.Org.Login, repo.Name, required[repo.ID])
		if err == nil {
			sample.add(repo.Name, required[repo.ID], recent)
			continue
		}
		sample.unread = err
		if MustWait(err) || github.IsTransient(err) {
			return
		}
	}
}

// checkSample is what the recent pull requests of some repositories show of newly required checks.
type checkSample struct {
	// repos counts those that have a pull request.
	repos int
	// missing has, for each check, the repositories in which it has not run. ran has the checks that did run in those.
	missing       map[string][]string
	ran           []string
	lacksStatuses bool
	// unread is why some repositories were not read.
	unread error
}

func (s *checkSample) add(repo string, required []string, recent checkrun.Recent) {
	if recent.Pulls == 0 {
		return
	}
	s.repos++
	s.lacksStatuses = s.lacksStatuses || recent.LacksStatuses
	for _, name := range required {
		if !slices.Contains(recent.Names, name) && !slices.Contains(s.missing[name], repo) {
			s.missing[name] = append(s.missing[name], repo)
			s.ran = append(s.ran, recent.Names...)
		}
	}
}

func (s *checkSample) warnings() (warnings []string) {
	ran := slices.Compact(slices.Sorted(slices.Values(s.ran)))
	for _, name := range slices.Sorted(maps.Keys(s.missing)) {
		repos := slices.Sorted(slices.Values(s.missing[name]))
		warning := fmt.Sprintf("The required check `%s` has never run on the latest pull requests in %d of %s sampled (%s). "+
			"No merge passes this rule until it does.", name, len(repos), prose.Count(s.repos, "repository"), prose.List(repos, 3))
		others := slices.DeleteFunc(slices.Clone(ran), func(other string) bool { return other == name })
		if nearest := policy.Suggest(name, others); nearest != "" {
			warning += " The nearest name that has run is `" + nearest + "`."
		} else if len(others) > 0 {
			warning += " These have run: " + prose.List(others, 5) + "."
		}
		if s.lacksStatuses {
			warning += " It may be a commit status: reading those takes the permission `statuses: read`."
		}
		warnings = append(warnings, warning)
	}
	return warnings
}

// note says what kept the sample from being whole, if anything did.
func (s *checkSample) note() string {
	const head = "The newly required checks could not be looked for in every sampled repository: "
	switch {
	case github.IsForbidden(s.unread):
		return head + "that takes the permissions `pull_requests: read`, `checks: read` and `statuses: read`."
	case s.unread != nil:
		return head + s.unread.Error() + "."
	case s.repos == 0:
		return "No sampled repository has a pull request, so it is not known whether the newly required checks run there."
	}
	return ""
}

// withWarnings adds the control's warnings to each change that writes it.
func (rows *controlRows) withWarnings(changes []plan.Change) []plan.Change {
	if len(rows.warnings) == 0 {
		return changes
	}
	changes = slices.Clone(changes)
	for i := range changes {
		change := &changes[i]
		if change.Action == plan.Delete || change.Lifts {
			continue
		}
		change.Warnings = slices.Concat(change.Warnings, rows.warnings)
		if named := change.Named; named != nil {
			change.Named = &plan.Named{Diff: named.Diff, Warnings: slices.Concat(named.Warnings, rows.warnings)}
		}
	}
	return changes
}
