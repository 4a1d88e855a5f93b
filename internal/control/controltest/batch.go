package controltest

import (
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/facts"
)

// ReadBatch returns what GraphQL shows of the repository, when it is asked for what the control needs.
func (b *Bench) ReadBatch() facts.Repo {
	repo, selections := b.Input.Repo, b.driver.Selections(b.Input.Spec, b.Granted)
	refs := []facts.Ref{{ID: repo.ID, Name: repo.Name}}
	return new(facts.Reader).Read(b.t.Context(), b.Clients.GitHub, b.Input.Org.Login, refs, selections)[repo.ID]
}

// BatchTrust returns for how long a batch is believed that the repository is in line, or zero if it is not. A batch that
// is believed must give the result that REST gives. Nothing is remembered.
func (b *Bench) BatchTrust() time.Duration {
	b.t.Helper()
	fromBatch, trust := b.driver.InLine(b.Input, b.ReadBatch())
	if trust == 0 {
		return 0
	}
	fromREST, err := b.driver.Evaluate(b.t.Context(), b.Clients, b.Input)
	if got, want := summary(fromBatch), summary(fromREST); err != nil || got != want {
		b.t.Errorf("the two ways of reading %s disagree (%v)\nbatch %s\n REST %s", b.Input.ID, err, got, want)
	}
	return trust
}

func summary(r control.RawResult) string {
	return string(control.JSON([]any{r.Changes, r.Findings, r.Memory, r.Resource, r.Observed, r.Skip, r.Spared, r.Recheck}))
}
