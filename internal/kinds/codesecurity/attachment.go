package codesecurity

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	// beginWithin is how long GitHub may take to show that it began an attachment. It is short, because one that
	// someone has detached before it was seen looks the same.
	beginWithin = 15 * time.Second
	// attachTimeout is how long an attachment may take, and how long one that failed waits for the next try.
	attachTimeout = time.Hour
	// maxPerRequest is GitHub's limit for detaching. It states none for attaching.
	maxPerRequest = 250
)

// attachment is a repository's link to a configuration. It is empty if there is none.
type attachment struct {
	Status        string    `json:"status"`
	Configuration reference `json:"configuration"`
}

func (a attachment) applied() bool {
	return slices.Contains([]string{"attached", "enforced", "enterprise_enforced"}, a.Status)
}

func (a attachment) pending() bool { return a.Status == "attaching" || a.Status == "updating" }

func readAttachment(ctx context.Context, clients *control.Clients, s input) (attachment, error) {
	return github.Get[attachment](ctx, clients.GitHub, s.Path()+"/code-security-configuration")
}

func diffAttachment(s input, live attachment) diffResult {
	ours := s.OrgMemory.ID != 0 && live.Configuration.ID == s.OrgMemory.ID
	asked, waited := !s.Memory.Asked.IsZero(), s.Now.Sub(s.Memory.Asked)
	traceless, unseen := asked && !s.Memory.Begun, s.Memory.Unseen
	retryAfter := min(beginWithin<<(2*min(unseen, 4)), attachTimeout)
	switch {
	case ours && live.applied():
		return diffResult{}
	case ours && live.pending():
		return waiting(s, memory{Asked: cmp.Or(s.Memory.Asked, s.Now), Begun: true})
	case live.Status == "enterprise_enforced":
		return diffResult{Findings: []plan.Finding{{Status: plan.Drifted, Message: fmt.Sprintf(
			"The enterprise enforces the configuration %q here. Change that there, or take this repository out of the selection.",
			live.Configuration.Name)}}}
	case asked && waited < attachTimeout && ours && live.Status == "failed":
		return failed(s, attachTimeout-waited, "GitHub could not attach the configuration, perhaps for want of licences.")
	case traceless && waited < retryAfter && unseen == 0:
		return waiting(s, s.Memory)
	case traceless && waited < retryAfter:
		return failed(s, retryAfter-waited, "GitHub accepts the request to attach the configuration, but it does not stay attached.")
	case traceless:
		unseen++
	}
	gains := func(plan.Change) control.Effect { return control.Effect{Gains: control.EveryRepo} }
	return diffResult{Memory: memory{Unseen: unseen}, Changes: []plan.Change{attach(s, live, ours)}, Effect: gains}
}

// waiting asks for another pass at growing intervals, until the attachment is overdue.
func waiting(s input, remembered memory) diffResult {
	waited := s.Now.Sub(remembered.Asked)
	finding := plan.Finding{Status: plan.OK, Message: "GitHub is attaching the configuration."}
	if waited > attachTimeout {
		finding = plan.Finding{Status: plan.Drifted, Link: settingsPage(s.Org),
			Message: "GitHub has been attaching the configuration for over an hour. An owner can see why."}
	}
	return diffResult{Memory: remembered, Findings: []plan.Finding{finding}, Recheck: min(max(waited, time.Second), attachTimeout)}
}

func failed(s input, retryIn time.Duration, what string) diffResult {
	return diffResult{Memory: s.Memory, Recheck: retryIn, Findings: []plan.Finding{{
		Status: plan.Drifted, Message: what + " An owner can see why, and Plumbline tries again within an hour.",
		Link: settingsPage(s.Org),
	}}}
}

func settingsPage(org control.Org) string { return org.SettingsPage("security_products") }

// readWithheld names the features that the policy turns on, but that a repository shows as off. Without a licence
// GitHub attaches a configuration all the same. The stored fields may be older than the attachment, so only GitHub
// can confirm it.
func readWithheld(ctx context.Context, clients *control.Clients, s input) ([]string, error) {
	off := func(repo fields.Set) []string {
		return slices.DeleteFunc(s.Spec.Settings.Paths(), func(feature string) bool {
			return s.Spec.Settings[feature] != enabled || repo[repoPath(feature)] != disabled ||
				!strings.HasPrefix(feature, "secret_scanning")
		})
	}
	var stored fields.Set
	if json.Unmarshal(s.Repo.Fields, &stored) != nil || len(off(stored)) == 0 {
		return nil, nil // after a write there are no fields, until the repository is read again
	}
	repo, err := github.Get[fields.Set](github.WithoutCache(ctx), clients.GitHub, s.Path())
	return off(repo), err
}

func withheld(s input, features []string) diffResult {
	findings := fields.Report(plan.Drifted, "The configuration is attached, but %s is off here. "+
		"Check that the organization has a licence for it.", features)
	findings[0].Link = settingsPage(s.Org)
	return diffResult{Findings: findings}
}

func attach(s input, live attachment, ours bool) plan.Change {
	change := plan.Change{
		Action: plan.Update, Part: partAttachment, Tightens: true, After: control.JSON(reference{Name: s.Spec.Name}),
		Diff: []plan.Difference{{Path: partConfiguration, After: s.Spec.Name}},
	}
	if !ours && (live.applied() || live.pending()) {
		change.Before, change.Diff[0].Before = control.JSON(live.Configuration), live.Configuration.Name
		change.Warnings = []string{fmt.Sprintf("Replaces the configuration %q, which may protect more.", live.Configuration.Name)}
		change.Risk = plan.Weakens
	}
	if s.OrgMemory.ID == 0 {
		change.Order = plan.AfterOrg
	}
	return change
}

// selectedRepos is the body of a request to attach or detach.
type selectedRepos struct {
	Scope string  `json:"scope,omitempty"`
	IDs   []int64 `json:"selected_repository_ids"`
}

// applyAttachment changes one repository's attachment, as `undo` does.
func (k kind) applyAttachment(ctx context.Context, clients *control.Clients, s input, change plan.Change) (applied, error) {
	if len(change.After) == 0 {
		body := selectedRepos{IDs: []int64{s.Repo.ID}}
		return applied{}, clients.GitHub.Send(ctx, http.MethodDelete, configurations(s.Org)+"/detach", body)
	}
	outcomes, err := k.ApplyBatch(ctx, clients, []input{s}, change)
	if err != nil {
		return applied{}, err
	}
	return outcomes[0], nil
}

// BatchLimit has attachments sent together, since GitHub refuses one while another is under way.
func (kind) BatchLimit(change plan.Change) int {
	if change.Part == partAttachment {
		return maxPerRequest
	}
	return 0
}

// ApplyBatch attaches a configuration to the subjects' repositories.
func (kind) ApplyBatch(ctx context.Context, clients *control.Clients, subjects []input, change plan.Change) ([]applied, error) {
	org, own := subjects[0].Org, subjects[0].OrgMemory.ID
	target := reference{ID: own}
	if err := json.Unmarshal(change.After, &target); err != nil {
		return nil, fmt.Errorf("the stored change to %s: %w", change.Control, err)
	}
	if target.ID == 0 {
		return nil, errNotCreated
	}
	body, outcomes := selectedRepos{Scope: "selected"}, make([]applied, len(subjects))
	for i, s := range subjects {
		body.IDs = append(body.IDs, s.Repo.ID)
		if target.ID == own {
			outcomes[i].Memory = memory{Asked: s.Now, Unseen: s.Memory.Unseen}
		}
	}
	return outcomes, clients.GitHub.Send(ctx, http.MethodPost, configurationAt(org, target.ID)+"/attach", body)
}
