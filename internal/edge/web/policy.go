package web

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// policyView is the policy in force. Its files, its source and the text of a load error can name any org, so they are
// only for a viewer from whom no org is hidden. Others get what applies to their own.
type policyView struct {
	Revision  int64               `json:"revision,omitempty"`
	Since     time.Time           `json:"since,omitzero"`
	Source    string              `json:"source,omitempty"`
	Rejection *revision.Rejection `json:"rejection,omitempty"`
	Files     []policyFile        `json:"files,omitempty"`
	// Controls is the policy as it applies to Org.
	Org      string          `json:"org,omitempty"`
	Controls []policyControl `json:"controls,omitempty"`

	Fault string `json:"-"`
}

// refused keeps the form on the page, so that a mistyped org can be corrected.
func (p policyView) refused(n *notice) view {
	p.Fault = n.Text
	return p
}

func (policyView) title() string { return "Policy" }

type policyFile struct {
	Name string `json:"name"`
	Text string `json:"text"`
}

// Lines returns the file's lines, without their ends.
func (f policyFile) Lines() []string {
	return strings.Split(strings.TrimSuffix(strings.ReplaceAll(f.Text, "\r\n", "\n"), "\n"), "\n")
}

type policyControl struct {
	ID string `json:"id"`
	// Own is set if the org's own repository states the control.
	Own    bool            `json:"own,omitempty"`
	Values []policy.Origin `json:"values"`
}

func (d *dashboard) policy(r *http.Request, v *viewer) (p policyView, err error) {
	login := strings.TrimSpace(r.FormValue("org"))
	if login == "" && !v.seesAllOrgs && len(v.orgs) > 0 {
		login = v.orgs[0].Login
	}
	if len(v.orgs) > 0 {
		p.Revision, p.Since = v.revision.Number, v.revision.At
	}
	if login != "" {
		org, err := v.find(login)
		if err != nil {
			return p, err
		}
		own, err := d.ownControls(r.Context(), v.policy.For(org.Name), org.ID)
		if err != nil {
			return p, err
		}
		p.Org, p.Controls = org.Login, append(d.centralControls(v, org), own...)
	}
	if len(v.orgs) == 0 {
		return p, nil
	}
	if v.rejection.Message != "" {
		p.Rejection = &revision.Rejection{Since: v.rejection.Since, Message: "The policy's admins can see why."}
	}
	if !v.seesAllOrgs {
		return p, nil
	}
	p.Source = v.revision.Source
	if p.Rejection != nil {
		p.Rejection = &v.rejection
	}
	if login == "" {
		p.Files = filesOf(v.policy)
	}
	return p, nil
}

// filesOf returns the entry file first.
func filesOf(p *policy.Policy) (files []policyFile) {
	others := slices.DeleteFunc(slices.Sorted(maps.Keys(p.Files)), func(name string) bool { return name == p.Name })
	for _, name := range append([]string{p.Name}, others...) {
		text, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), p.Files[name])
		files = append(files, policyFile{name, string(text)})
	}
	return files
}

// centralControls returns what the central policy says for one org.
func (d *dashboard) centralControls(v *viewer, org store.Org) (controls []policyControl) {
	var ids []string
	for _, kind := range d.Kinds {
		for _, declared := range kind.Declared(v.policy.For(org.Name)) {
			ids = append(ids, declared.ID)
		}
	}
	// The audit archive, with its alerts, is of no kind.
	for _, id := range append(ids, "audit") {
		values := v.policy.Explain(org.Name, id)
		if !v.seesAllOrgs {
			for i := range values {
				values[i].File, values[i].Line = "", 0
			}
		}
		if len(values) > 0 {
			controls = append(controls, policyControl{ID: id, Values: values})
		}
	}
	return controls
}

// ownControls returns what an org has added in its own repository, as far as that is in force.
func (d *dashboard) ownControls(ctx context.Context, central *policy.Org, org int64) (controls []policyControl, err error) {
	if !central.Delegate {
		return nil, nil
	}
	own, ownErr := planner.ReadOwnPolicy(ctx, d.Store.Queries, d.standings.Kinds, org)
	stored, err := d.Store.Controls(ctx, org)
	if err := errors.Join(ownErr, err); err != nil {
		return nil, err
	}
	_, ids := own.AddTo(central, func(id string) bool { return planner.IsCentral(stored, id) })
	for _, id := range ids {
		values := own.Explain(id)
		for i, value := range values {
			if value.Key == "mode" {
				values[i].Value = string(policy.Mode(value.Value).AtMost(central.Mode))
			}
		}
		controls = append(controls, policyControl{ID: id, Own: true, Values: values})
	}
	return controls, nil
}
