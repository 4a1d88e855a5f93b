// Package live imports an organization as it stands on GitHub. It only reads.
package live

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
)

type object = importer.Object

// namesShown is how many repositories a note names before it counts the rest.
const namesShown = 20

// Import reads one organization, once.
type Import struct {
	Client *github.Client
	Org    string
	// OnlySome is set when the client is an installation's that was given only some of the repositories.
	OnlySome bool
	// Parallel is how many repositories are read at once.
	Parallel int

	draft importer.Draft
	// all has every repository, and repos those that are not archived. Both are in order of name.
	all, repos []*repo
	names      directory

	done, total atomic.Int64
	resumes     atomic.Pointer[time.Time]

	mu sync.Mutex
	// missed holds the repositories that each note is about.
	missed map[importer.Note][]string
	// fatal is the first failure after which no read can succeed.
	fatal error
}

// Status says how far Run has come. It is safe to call beside it.
func (m *Import) Status() string {
	if until := m.resumes.Load(); until != nil && time.Now().Before(*until) {
		return "Waiting for GitHub's rate limit, until " + until.Format(time.TimeOnly)
	}
	return fmt.Sprintf("Read %s of %s", prose.Number(int(m.done.Load())), prose.Count(int(m.total.Load()), "repository"))
}

// Run returns the policy that the organization already meets.
func (m *Import) Run(ctx context.Context) (importer.Result, error) {
	ctx = github.ReadOnly(github.WithoutCache(ctx))
	m.missed, m.names = map[importer.Note][]string{}, directory{}
	org, err := get[object](ctx, m, m.path(""))
	if github.IsNotFound(err) {
		return importer.Result{}, fmt.Errorf("GitHub has no organization called %s", m.Org)
	} else if err != nil {
		return importer.Result{}, err
	}
	if login, ok := org["login"].(string); ok {
		m.Org = login
	}
	m.listRepos(ctx)
	configurations := m.readConfigurations(ctx)
	m.readRepos(ctx, len(configurations) > 0)

	m.addRulesets(ctx)
	m.addOIDC(ctx)
	m.addRegistries(ctx)
	m.addOrganization(org)
	m.addActions(ctx)
	m.addProperties(ctx)
	m.addSettings(configurations)
	m.addCodeSecurity(ctx, configurations)
	if err := cmp.Or(ctx.Err(), m.fatal); err != nil {
		return importer.Result{}, err
	}
	for note, repos := range m.missed {
		repos = slices.DeleteFunc(repos, func(name string) bool { return name == "" })
		if len(repos) > 0 {
			note.Subject += " of " + listOf(repos)
		}
		m.draft.Note(note.Kind, note.Source, "%s", note.Message)
	}
	return m.draft.Finish(m.Org, "Imported from "+m.Org+". A setting at GitHub's default is not stated, and so is left alone.\n"+
		"What Plumbline has no control for was not read: classic branch protection, teams, access, secrets and the like.")
}

func (m *Import) path(rest string) string { return github.Path("/orgs/%s", m.Org) + rest }

func (m *Import) note(kind importer.Kind, subject, format string, args ...any) {
	m.draft.Note(kind, importer.Source{Subject: subject}, format, args...)
}

// miss notes something about a repository, in one note with all others of which the same is said.
// The org's own name is "".
func (m *Import) miss(kind importer.Kind, subject, repo, message string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	note := importer.Note{Kind: kind, Source: importer.Source{Subject: subject}, Message: message}
	m.missed[note] = append(m.missed[note], repo)
}

// failed reports whether a read failed, and notes why.
func (m *Import) failed(err error, subject, repo string) bool {
	if err == nil {
		return false
	}
	kind, message := importer.Unread, err.Error()
	if answer, ok := errors.AsType[*github.Error](err); ok && answer.Status != 0 {
		message = fmt.Sprintf("GitHub answered %d: %s", answer.Status, answer.Message)
		if answer.Needs != "" {
			message += " (needs " + answer.Needs + ")"
		}
	}
	if github.IsUnsupported(err) {
		kind = importer.Omitted
	}
	m.miss(kind, subject, repo, message)
	return true
}

// absent is failed for a part of the API that a server may lack, or an enterprise may keep to itself.
func (m *Import) absent(err error, subject string) bool {
	if github.IsNotFound(err) || github.IsRefused(err) {
		m.note(importer.Omitted, subject, "GitHub does not offer this to the organization, or hides it from these credentials")
		return true
	}
	return m.failed(err, subject, "")
}

// conform returns a control if the policy can say exactly what GitHub has.
func (m *Import) conform(section, subject string, keys object) (importer.Control, bool) {
	c, ok := m.draft.Conform(section, importer.Source{Subject: subject}, keys)
	if text, altered := alteredText(keys, c.Keys); ok && altered {
		m.note(importer.Omitted, subject, "a policy would not read %q as it is written", text)
		return c, false
	}
	return c, ok
}

func (m *Import) add(section, subject string, keys object) {
	if len(keys) == 0 {
		return
	}
	if c, ok := m.conform(section, subject, keys); ok {
		m.draft.Add(c)
	}
}

// alteredText finds a text that conforming has trimmed or respelt.
func alteredText(before, after any) (string, bool) {
	switch before := before.(type) {
	case string:
		text, isText := after.(string)
		return before, isText && text != before
	case []any:
		items, _ := after.([]any)
		for i := range min(len(before), len(items)) {
			if text, altered := alteredText(before[i], items[i]); altered {
				return text, true
			}
		}
	case object:
		fields, _ := after.(object)
		for _, key := range slices.Sorted(maps.Keys(before)) {
			if text, altered := alteredText(before[key], fields[key]); altered {
				return text, true
			}
		}
	}
	return "", false
}

// without returns the fields that differ from their defaults.
func without(fields, defaults object) object {
	kept := maps.Clone(fields)
	maps.DeleteFunc(kept, func(key string, value any) bool {
		usual, has := defaults[key]
		return has && importer.Identity(usual) == importer.Identity(value)
	})
	return kept
}

func listOf(repos []string) string {
	return prose.List(slices.Compact(slices.SortedFunc(slices.Values(repos), compareNames)), namesShown)
}

func compareNames(a, b string) int { return cmp.Compare(strings.ToLower(a), strings.ToLower(b)) }

func get[T any](ctx context.Context, m *Import, path string) (T, error) {
	return patiently(ctx, m, func() (T, error) { return github.Get[T](ctx, m.Client, path) })
}

// list reads every page. key names the list in an answer that is an object.
func list[T any](ctx context.Context, m *Import, path, key string) ([]T, error) {
	return patiently(ctx, m, func() ([]T, error) { return github.ListIn[T](ctx, m.Client, path, key) })
}

// patiently waits out rate limits, which a large organization is sure to meet. It also records a loss of access,
// after which the import cannot go on.
func patiently[T any](ctx context.Context, m *Import, read func() (T, error)) (value T, err error) {
	onWait := func(until time.Time) { m.resumes.Store(&until) }
	err = github.WaitOutRateLimits(ctx, onWait, func() (err error) {
		value, err = read()
		return err
	})
	if github.IsUnauthorized(err) || github.IsSuspended(err) || github.IsUninstalled(err) {
		m.mu.Lock()
		m.fatal = cmp.Or(m.fatal, err)
		m.mu.Unlock()
	}
	return value, err
}
