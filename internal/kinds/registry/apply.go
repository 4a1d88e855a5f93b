package registry

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/internal/github"
)

func (kind) Apply(ctx context.Context, clients *control.Clients, s input, change plan.Change) (applied, error) {
	if change.Action == plan.Delete {
		// The memory stays, for a replacement must still know where the secret went before.
		return applied{Memory: s.Memory}, remove(ctx, clients, s.Org, change.Resource)
	}
	w := write{site: clients, input: s, memory: s.Memory}
	if err := w.prepare(ctx, change); err != nil {
		return applied{}, err
	}
	if change.Action == plan.Create {
		return w.create(ctx)
	}
	return w.update(ctx, change)
}

// write is one create or update on its way. Only its body ever holds the sealed secret.
type write struct {
	site *control.Clients
	input
	body   map[string]any
	memory memory
}

func (w *write) prepare(ctx context.Context, change plan.Change) error {
	var r request
	if err := json.Unmarshal(change.After, &r); err != nil {
		return err
	}
	w.body = fields(r)
	delete(w.body, "secret")
	if r.Secret == "" {
		if !strings.HasPrefix(r.AuthType, "oidc_") {
			r.Secret = w.memory.Sent.Secret // GitHub keeps the one that it has
		}
		w.memory.Sent = r
		return nil
	}
	w.memory.Sent = r
	value, fingerprint, err := secrets.Take(ctx, w.site, w.Target, family, r.Secret, r.URL)
	if err != nil {
		return err
	}
	sealed, err := secrets.Seal(ctx, w.site.GitHub, itemPath(w.Org, "public-key"), value)
	w.memory.Fingerprint = fingerprint
	maps.Copy(w.body, sealed)
	return err
}

func (w *write) create(ctx context.Context) (applied, error) {
	listed, err := list(ctx, w.site, w.Org)
	if err != nil {
		return applied{}, err
	}
	// A replacement whose delete failed would leave the old registry behind, with no owner.
	if old, err := findOwn(ctx, w.site, w.input, listed); err != nil {
		return applied{}, err
	} else if old != nil {
		return applied{}, fmt.Errorf("the registry %s must be deleted before its replacement is made", old.Name)
	}
	made, err := github.Do[registry](ctx, w.site.GitHub, "POST", listPath(w.Org), w.body)
	if err != nil {
		return applied{}, err
	}
	if made.Name == "" {
		return applied{}, errors.New("GitHub did not name the new registry")
	}
	result := w.shown(ctx, made)
	if i := slices.IndexFunc(listed, func(r registry) bool { return r.Name == made.Name }); i >= 0 {
		result.Memory.OnePerType = true
		result.Note = "GitHub overwrote the registry that had this name: " + string(control.JSON(listed[i]))
	}
	return result, nil
}

// update always sends the URL, so that the secret cannot land on one that someone else has just set,
// and the selection, which GitHub may drop if it is left out.
func (w *write) update(ctx context.Context, change plan.Change) (applied, error) {
	var before registry
	if err := json.Unmarshal(change.Before, &before); err != nil {
		return applied{}, err
	}
	delete(w.body, "auth_type")
	for _, d := range change.Diff {
		if d.After == nil && d.Path != reposPath {
			w.body[d.Path] = cleared(d.Path)
		}
	}
	if err := w.site.GitHub.Send(ctx, "PATCH", itemPath(w.Org, change.Resource), w.body); err != nil {
		return applied{}, err
	}
	writtenBy := time.Now()
	if after, err := get(ctx, w.site, w.Org, change.Resource); err == nil && after.UpdatedAt.After(before.UpdatedAt) {
		return w.shown(ctx, after), nil
	}
	// The write was made, but that read failed or may be stale.
	w.memory.CreatedAt, w.memory.UpdatedAt, w.memory.WrittenBy = before.CreatedAt, before.UpdatedAt, writtenBy
	return applied{Resource: change.Resource, Memory: w.memory}, nil
}

// cleared returns the value that unsets a field.
func cleared(field string) any {
	switch field {
	case "username":
		return nil
	case "api_host":
		return cloudsmithHost
	}
	return ""
}

// shown returns the outcome of a write whose result GitHub has shown.
func (w *write) shown(ctx context.Context, r registry) applied {
	w.memory.CreatedAt, w.memory.UpdatedAt, w.memory.WrittenBy = r.CreatedAt, r.UpdatedAt, time.Time{}
	result := applied{Resource: r.Name, Memory: w.memory}
	if state, err := readInputs(ctx, w.site, w.input); err == nil { // otherwise the loop's own read reports it
		state.found, state.owned = &r, true
		result.Live = &state
	}
	return result
}
