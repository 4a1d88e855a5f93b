// Package events presents the journals of all orgs as one stream of CloudEvents, for the command line, the API and
// notifications.
package events

import (
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	typePrefix = "app.plumbline."
	source     = "/plumbline"
)

// Recorded is the action of an event with which a record begins. It says how things are, and not that they have changed.
const Recorded = "recorded"

// Event is a CloudEvent, version 1.0, in its JSON format.
type Event struct {
	SpecVersion     string    `json:"specversion"`
	ID              string    `json:"id"`
	Source          string    `json:"source"`
	FullType        string    `json:"type"`
	Subject         string    `json:"subject,omitempty"`
	Time            time.Time `json:"time"`
	DataContentType string    `json:"datacontenttype"`
	Data            Data      `json:"data"`

	Type policy.EventType `json:"-"`
	// Entry is what the event was made from. Origin is the earlier entry that it refers to, if any.
	Entry  store.NumberedEntry `json:"-"`
	Origin store.Entry         `json:"-"`
}

// Data is what has happened.
type Data struct {
	Action   string          `json:"action"`
	Severity policy.Severity `json:"severity"`
	// Summary and Advice are for people. Text that others wrote is between backticks.
	Summary string `json:"summary"`
	Advice  string `json:"advice,omitempty"`
	URL     string `json:"url,omitempty"`

	Org      string `json:"org,omitempty"`
	OrgID    int64  `json:"org_id,omitempty"`
	Repo     string `json:"repo,omitempty"`
	RepoID   int64  `json:"repo_id,omitempty"`
	Control  string `json:"control,omitempty"`
	Revision int64  `json:"revision,omitempty"`
	// Actor did something on GitHub, and By asked Plumbline for something.
	Actor   string `json:"actor,omitempty"`
	By      string `json:"by,omitempty"`
	Message string `json:"message,omitempty"`

	Change    *Change                `json:"change,omitempty"`
	Differs   []string               `json:"differs,omitempty"`
	Findings  []plan.Finding         `json:"findings,omitempty"`
	Exception *store.Exception       `json:"exception,omitempty"`
	Bypass    *store.Bypass          `json:"bypass,omitempty"`
	Access    *store.AccessChange    `json:"access,omitempty"`
	Selection *store.SelectionChange `json:"selection,omitempty"`
}

// Change is a write, without the bodies of its requests.
type Change struct {
	ID     string            `json:"id"`
	Action plan.Action       `json:"action"`
	Reason store.Reason      `json:"reason"`
	Diff   []plan.Difference `json:"diff"`
}
