package web

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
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
	ID     string          `json:"id"`
	Values []policy.Origin `json:"values"`
}

func (d *dashboard) policy(r *http.Request, v *viewer) (p policyView, err error) {
	login := strings.TrimSpace(r.FormValue("org"))
	if login == "" && !v.seesAllOrgs && len(v.orgs) > 0 {
		login = v.orgs[0].Login
	}
	if login != "" {
		if p.Org, p.Controls, err = d.controlsOf(v, login); err != nil {
			return p, err
		}
	}
	if len(v.orgs) == 0 {
		return p, nil
	}
	p.Revision, p.Since = v.revision.Number, v.revision.At
	if v.rejection.Message != "" {
		p.Rejection = &revision.Rejection{Since: v.rejection.Since, Message: "The policy's admins can see why."}
	}
	if !v.seesAllOrgs {
		return p, nil
	}
	p.Source = v.revision.Source
	if p.Rejection != nil {
		p.Rejection.Message = v.rejection.Message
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

func (d *dashboard) controlsOf(v *viewer, login string) (string, []policyControl, error) {
	org, err := v.find(login)
	if err != nil {
		return "", nil, err
	}
	var controls []policyControl
	for _, kind := range d.Kinds {
		for _, declared := range kind.Declared(v.policy.For(org.Name)) {
			values := v.policy.Explain(org.Name, declared.ID)
			if !v.seesAllOrgs {
				for i := range values {
					values[i].File, values[i].Line = "", 0
				}
			}
			if len(values) > 0 {
				controls = append(controls, policyControl{declared.ID, values})
			}
		}
	}
	return org.Login, controls, nil
}
