package importer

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
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// namesShown is how many repositories a note names before it counts the rest.
const namesShown = 20

// Importer is a kind that can state what an org has on GitHub as controls of a policy. It only reads.
type Importer interface {
	// Import adds controls to the org's draft. What it cannot read or state becomes a note, not an error.
	Import(ctx context.Context, org *Org)
}

// Org is the import of one organization. It runs once.
type Org struct {
	Client *github.Client
	Login  string
	// OnlySome is set when the client is an installation's that was given only some of the repositories.
	OnlySome bool
	// Parallel is how many repositories are read at once.
	Parallel int

	// Run fills in the rest before it calls a kind. Fields is GitHub's JSON for the org.
	Fields Object
	// All has every repository, and Repos those that are not archived. Both are in order of name.
	All, Repos []*Repo
	Draft      Draft

	readers []repoReader

	done, total atomic.Int64
	resumes     atomic.Pointer[time.Time]

	mu sync.Mutex
	// missed holds the repositories that each note is about.
	missed map[Note][]string
	// fatal is the first failure after which no read can succeed.
	fatal error
}

// Status says how far Run has come. It is safe to call beside it.
func (o *Org) Status() string {
	if until := o.resumes.Load(); until != nil && time.Now().Before(*until) {
		return "Waiting for GitHub's rate limit, until " + until.Format(time.TimeOnly)
	}
	return fmt.Sprintf("Read %s of %s", prose.Number(int(o.done.Load())), prose.Count(int(o.total.Load()), "repository"))
}

// Run reads the organization into its draft. [Join] makes the policy.
func (o *Org) Run(ctx context.Context, kinds []control.Driver) error {
	ctx = github.ReadOnly(github.WithoutCache(ctx))
	o.missed = map[Note][]string{}
	org, err := Get[Object](ctx, o, o.Path(""))
	if github.IsNotFound(err) {
		return fmt.Errorf("GitHub has no organization called %s", o.Login)
	} else if err != nil {
		return err
	}
	if login, ok := org["login"].(string); ok {
		o.Login = login
	}
	o.Fields = org
	o.listRepos(ctx)
	for _, kind := range kinds {
		if importer, imports := control.As[Importer](kind); imports {
			importer.Import(ctx, o)
		}
	}
	o.readRepos()
	if err := cmp.Or(ctx.Err(), o.fatal); err != nil {
		return err
	}
	for note, repos := range o.missed {
		repos = slices.DeleteFunc(repos, func(name string) bool { return name == "" })
		if len(repos) > 0 {
			note.Subject += " of " + ListOf(repos)
		}
		o.Draft.Note(note.Kind, note.Source, "%s", note.Message)
	}
	return nil
}

// Path returns an address below the org in GitHub's API.
func (o *Org) Path(rest string) string { return github.Path("/orgs/%s", o.Login) + rest }

// Note records something about the org. In a function given to [ReadRepos], use Miss.
func (o *Org) Note(kind Kind, subject, format string, args ...any) {
	o.Draft.Note(kind, Source{Subject: subject}, format, args...)
}

// Miss notes something about a repository, in one note with all others of which the same is said.
// The org's own name is "".
func (o *Org) Miss(kind Kind, subject, repo, message string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	note := Note{Kind: kind, Source: Source{Subject: subject}, Message: message}
	o.missed[note] = append(o.missed[note], repo)
}

// Failed reports whether a read failed, and notes why.
func (o *Org) Failed(err error, subject, repo string) bool {
	if err == nil {
		return false
	}
	kind, message := Unread, err.Error()
	if answer, ok := errors.AsType[*github.Error](err); ok && answer.Status != 0 {
		message = fmt.Sprintf("GitHub answered %d: %s", answer.Status, answer.Message)
		if answer.Needs != "" {
			message += " (needs " + answer.Needs + ")"
		}
	}
	if github.IsUnsupported(err) {
		kind = Omitted
	}
	o.Miss(kind, subject, repo, message)
	return true
}

// Absent is Failed for a part of the API that a server may lack, or an enterprise may keep to itself.
func (o *Org) Absent(err error, subject string) bool {
	if github.IsNotFound(err) || github.IsRefused(err) {
		o.Note(Omitted, subject, "GitHub does not offer this to the organization, or hides it from these credentials")
		return true
	}
	return o.Failed(err, subject, "")
}

// Denied is Absent for a kind that an App need not use. One that lacks the permission leaves it out, which is no failure.
func (o *Org) Denied(err error, subject string) bool {
	if github.IsForbidden(err) {
		o.Note(Omitted, subject, "these credentials lack the permission to read them")
		return true
	}
	return o.Absent(err, subject)
}

// Conform returns a control if the policy can say exactly what GitHub has.
func (o *Org) Conform(section, subject string, keys Object) (Control, bool) {
	c, ok := o.Draft.Conform(section, Source{Subject: subject}, keys)
	text, altered := alteredText(keys, c.Keys)
	if ok && altered {
		o.Note(Omitted, subject, "a policy would not read %q as it is written", text)
		return c, false
	}
	return c, ok
}

// Add puts a control in a section of the policy, if the policy can say exactly what GitHub has.
func (o *Org) Add(section, subject string, keys Object) {
	if len(keys) == 0 {
		return
	}
	if c, ok := o.Conform(section, subject, keys); ok {
		o.Draft.Add(c)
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
			text, altered := alteredText(before[i], items[i])
			if altered {
				return text, true
			}
		}
	case Object:
		fields, _ := after.(Object)
		for _, key := range slices.Sorted(maps.Keys(before)) {
			text, altered := alteredText(before[key], fields[key])
			if altered {
				return text, true
			}
		}
	}
	return "", false
}

// Without returns the fields that differ from their defaults.
func Without(fields, defaults Object) Object {
	kept := maps.Clone(fields)
	maps.DeleteFunc(kept, func(key string, value any) bool {
		usual, has := defaults[key]
		return has && Identity(usual) == Identity(value)
	})
	return kept
}

// ListOf names some repositories in a sentence.
func ListOf(repos []string) string {
	return prose.List(slices.Compact(slices.SortedFunc(slices.Values(repos), CompareNames)), namesShown)
}

// CompareNames orders names without regard to letter case.
func CompareNames(a, b string) int { return cmp.Compare(strings.ToLower(a), strings.ToLower(b)) }

// Get reads one address, and waits if a rate limit is in the way.
func Get[T any](ctx context.Context, o *Org, path string) (T, error) {
	return Read(ctx, o, func() (T, error) { return github.Get[T](ctx, o.Client, path) })
}

// List reads every page. key names the list in an answer that is an object.
func List[T any](ctx context.Context, o *Org, path, key string) ([]T, error) {
	return Read(ctx, o, func() ([]T, error) { return github.ListIn[T](ctx, o.Client, path, key) })
}

// Read calls one of a kind's own readers, and waits out rate limits, which a large organization is sure to meet.
func Read[T any](ctx context.Context, o *Org, read func() (T, error)) (value T, err error) {
	err = github.WaitOutRateLimits(ctx, func(until time.Time) { o.resumes.Store(&until) }, func() (err error) {
		value, err = read()
		return err
	})
	if github.IsUnauthorized(err) || github.IsSuspended(err) || github.IsUninstalled(err) {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.fatal = cmp.Or(o.fatal, err)
	}
	return value, err
}
