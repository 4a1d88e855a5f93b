package demo

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// interact lets the reader try things, and prints each write until the context ends.
func (p *player) interact(ctx context.Context) error {
	growth := "Meanwhile the company grows: more organizations install the App, and the policy asks for more."
	p.print("\n%s", p.Color.Paint(escape.Dim, growth))
	if err := p.growCompany(ctx); err != nil {
		return err
	}
	p.print("\n%s %s", p.Color.Paint(escape.Bold, "The dashboard:"), p.Color.Paint(escape.Cyan, p.url))
	p.printDim("Sign in as olive, the policy's admin, or as erin, who owns only acme-eu.")

	settings := filepath.Join(p.dir, "env")
	var script strings.Builder
	if program, err := os.Executable(); err == nil {
		// Under `go run` there is no other plumbline to call.
		fmt.Fprintf(&script, "plumbline() { %s \"$@\"; }\n", escape.Shell(program))
	}
	for _, entry := range append(slices.Clone(p.environ), "DEMO_TOKEN="+p.sim.PersonalToken(simulator.Owner)) {
		name, value, _ := strings.Cut(entry, "=")
		fmt.Fprintf(&script, "export %s=%s\n", name, escape.Shell(value))
	}
	if err := os.WriteFile(settings, []byte(script.String()), 0o600); err != nil {
		return err
	}
	since := time.Now()
	p.print("\n%s In another terminal:\n", p.Color.Paint(escape.Bold, "Your turn."))
	for _, command := range []string{
		". " + settings,
		`curl -s -X DELETE -H "Authorization: Bearer $DEMO_TOKEN" ` + p.sim.APIURL + p.sim.Org("acme").Ruleset(ruleset).Path,
		"$EDITOR $PLUMBLINE_POLICY",
		"plumbline history",
	} {
		p.print("   %s", p.Color.Paint(escape.Cyan, command))
	}
	p.print("\nWhat Plumbline does about it appears here. Ctrl-C ends the demo.")

	told := map[int64]int64{}
	for backoff.Sleep(ctx, 200*time.Millisecond) == nil {
		writes, err := p.db.Writes(ctx, store.Filter{Since: since})
		if err != nil && ctx.Err() == nil {
			return err
		}
		for _, w := range slices.Backward(writes) {
			if w.Seq > told[w.OrgID] {
				told[w.OrgID] = w.Seq
				p.printWrite(w)
			}
		}
	}
	return nil
}

// printWrite prints one write of the journal.
func (p *player) printWrite(w store.Write) {
	p.print("   %s %s %s in %s %s", p.Color.Paint(escape.Cyan, fmt.Sprintf("%-4s", w.ID)), w.Change.Action,
		p.Color.Paint(escape.Bold, w.Control), escape.Terminal(w.Target()), p.Color.Paint(escape.Dim, "("+w.Why()+")"))
	if w.Change.Action == plan.Update {
		for _, d := range w.Change.Diff {
			p.printDim("     " + prose.Cut(d.String(), 90))
		}
	}
}
