package selftest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

// A setting's earlier value is the description of a label in the scratch repository. A file would not reach the next run
// on another machine, and every App of Plumbline's may write labels, for its report issue.
const notesPath = "{repo}/labels"

// putBackWithin bounds a clean-up, which no interruption ends.
const putBackWithin = 5 * time.Minute

func noteName(setting scratch.Setting) string { return scratch.Name + "-" + setting.Field }

// survey finds what an earlier run has left, and the types of things that cannot be listed here.
func (t *Test) survey(ctx context.Context) error {
	for _, thing := range t.things {
		found, err := thing.Find(ctx, t.org)
		_, isQueryRefused := errors.AsType[*github.QueryError](err)
		if control.IsLasting(err) || isQueryRefused || errors.Is(err, github.ErrNoGraphQL) {
			t.unlisted[thing.Noun] = err
		} else if err != nil {
			return fmt.Errorf("look for what an earlier selftest has left: %w", err)
		}
		for _, each := range found {
			t.leftovers = append(t.leftovers, fmt.Sprintf("%s (%s)", thing.Noun, each.Name))
		}
	}
	for _, repo := range append(t.otherRepos, t.org.Repo) {
		if err := t.findNotes(ctx, repo); err != nil {
			return err
		}
	}
	return nil
}

// findNotes reads the earlier values that a killed run has noted in a repository. One in another repository stops this run,
// which would otherwise take the changed value for the user's own.
func (t *Test) findNotes(ctx context.Context, repo string) error {
	labels, err := t.org.List(ctx, github.Path("/repos/%s/%s/labels", t.org.Login, repo), "")
	if err != nil && !control.IsLasting(err) {
		return fmt.Errorf("look for what an earlier selftest has left: %w", err)
	}
	for _, setting := range t.settings {
		for _, label := range labels {
			if label["name"] != noteName(setting) {
				continue
			}
			if repo != t.org.Repo {
				return fmt.Errorf("an earlier selftest has not put back %s: run it with --repo %s first", setting.Noun, repo)
			}
			var earlier any
			if json.Unmarshal([]byte(scratch.Text(label["description"])), &earlier) != nil || !isPlain(earlier) {
				return fmt.Errorf("the label %s should have a setting's earlier value, and has been edited: "+
					"check %s by hand, and delete the label", noteName(setting), setting.Noun)
			}
			t.noted[setting.Field] = earlier
			t.leftovers = append(t.leftovers, fmt.Sprintf("%s (%s was %v)", setting.Noun, setting.Field, earlier))
		}
	}
	return nil
}

func isPlain(value any) bool {
	switch value.(type) {
	case bool, float64:
		return true
	}
	return false
}

func (t *Test) readSetting(ctx context.Context, setting scratch.Setting) (any, error) {
	object, err := t.org.Object(ctx, "GET "+setting.Path, "")
	return object[setting.Field], err
}

func (t *Test) writeSetting(ctx context.Context, setting scratch.Setting, value any) error {
	return t.org.Send(ctx, setting.Method+" "+setting.Path, string(control.JSON(map[string]any{setting.Field: value})))
}

// note keeps a setting's present value on GitHub, and returns it.
func (t *Test) note(ctx context.Context, setting scratch.Setting) (any, error) {
	value, err := t.readSetting(ctx, setting)
	if github.IsNotFound(err) || err == nil && !isPlain(value) {
		return nil, scratch.Skip("GitHub does not show %s, for want of a permission or on an older server.", setting.Field)
	}
	if err != nil {
		return nil, err
	}
	t.noted[setting.Field] = value
	label := map[string]string{"name": noteName(setting), "description": string(control.JSON(value))}
	return value, t.org.Send(ctx, "POST "+notesPath, string(control.JSON(label)))
}

// putBack restores the noted settings, and deletes the selftest's things of some types. It goes on after a failure, and after
// ctx has ended.
func (t *Test) putBack(ctx context.Context, things []scratch.Thing) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), putBackWithin)
	defer cancel()
	var failures []error
	attempt := func(what string, step func() error) {
		err := t.eventually(ctx, func() error { return github.WaitOutRateLimits(ctx, func(time.Time) {}, step) })
		if err != nil {
			failures = append(failures, fmt.Errorf("  - %s: %w", what, err))
		}
	}
	for _, setting := range t.settings {
		if earlier, isNoted := t.noted[setting.Field]; isNoted {
			what := fmt.Sprintf("%s (%s was %v)", setting.Noun, setting.Field, earlier)
			attempt(what, func() error { return t.restore(ctx, setting, earlier) })
		}
	}
	for _, path := range t.justMade {
		// If this fails, the search by name below tries again, and reports it.
		_ = t.org.Send(ctx, "DELETE "+path, "")
	}
	t.justMade = nil
	for _, thing := range things {
		if t.unlisted[thing.Noun] == nil {
			attempt(thing.Noun, func() error { return t.deleteAll(ctx, thing) })
		}
	}
	if len(failures) > 0 {
		return fmt.Errorf("these may not have been put back. Run the selftest again, or look for the name %s on GitHub:\n%w",
			scratch.Name, errors.Join(failures...))
	}
	return nil
}

// restore deletes the note only once GitHub shows the earlier value.
func (t *Test) restore(ctx context.Context, setting scratch.Setting, earlier any) error {
	value, err := t.readSetting(ctx, setting)
	if err == nil && value != earlier {
		if err = t.writeSetting(ctx, setting, earlier); err == nil {
			value, err = t.readSetting(ctx, setting)
		}
	}
	if err != nil {
		return err
	}
	if value != earlier {
		return fmt.Errorf("GitHub still shows %v", value)
	}
	if err := t.org.Send(ctx, "DELETE "+notesPath+"/"+noteName(setting), ""); err != nil && !github.IsNotFound(err) {
		return err
	}
	delete(t.noted, setting.Field)
	return nil
}

// deleteAll returns nil only once GitHub lists none.
func (t *Test) deleteAll(ctx context.Context, thing scratch.Thing) error {
	found, err := thing.Find(ctx, t.org)
	if len(found) == 0 {
		return err
	}
	for _, each := range found {
		if err := each.Delete(ctx, t.org); err != nil && !github.IsNotFound(err) {
			return err
		}
	}
	if found, err = thing.Find(ctx, t.org); len(found) > 0 {
		return errors.New("GitHub still lists it")
	}
	return err
}

// eventually calls try until it succeeds or is skipped, for as long as GitHub may take to show a write.
func (t *Test) eventually(ctx context.Context, try func() error) error {
	const retries = 4
	for retry := 0; ; retry++ {
		err := try()
		_, isSkipped := errors.AsType[scratch.Skipped](err)
		if err == nil || isSkipped || retry == retries || backoff.Sleep(ctx, t.config.Patience/retries) != nil {
			return err
		}
	}
}
