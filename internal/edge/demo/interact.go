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
func (s *player) interact(ctx context.Context) error {
	growth := "Meanwhile the company grows: more organizations install the App, and the policy asks for more."
	s.print("\n%s", s.Color.Paint(escape.Dim, growth))
	if err := s.growCompany(ctx); err != nil {
		return err
	}
	s.print("\n%s %s", s.Color.Paint(escape.Bold, "The dashboard:"), s.Color.Paint(escape.Cyan, s.url))
	s.printDim("Sign in as olive, the policy's admin, or as erin, who owns only acme-eu.")

	settings := filepath.Join(s.dir, "env")
	var script strings.Builder
	if program, err := os.Executable(); err == nil {
		// Under `go run` there is no other plumbline to call.
		fmt.Fprintf(&script, "plumbline() { %s \"$@\"; }\n", escape.Shell(program))
	}
	for _, entry := range append(slices.Clone(s.environ), "DEMO_TOKEN="+s.sim.PersonalToken(simulator.Owner)) {
		name, value, _ := strings.Cut(entry, "=")
		fmt.Fprintf(&script, "export %s=%s\n", name, escape.Shell(value))
	}
	if err := os.WriteFile(settings, []byte(script.String()), 0o600); err != nil {
		return err
	}
	since := time.Now()
	s.print("\n%s In another terminal:\n", s.Color.Paint(escape.Bold, "Your turn."))
	for _, command := range []string{
		". " + settings,
		`curl -s -X DELETE -H "Authorization: Bearer $DEMO_TOKEN" ` + s.sim.APIURL + s.sim.Org("acme").Ruleset(ruleset).Path,
		"$EDITOR $PLUMBLINE_POLICY",
		"plumbline history",
	} {
		s.print("   %s", s.Color.Paint(escape.Cyan, command))
	}
	s.print("\nWhat Plumbline does about it appears here. Ctrl-C ends the demo.")

	told := map[int64]int64{}
	for backoff.Sleep(ctx, 200*time.Millisecond) == nil {
		writes, err := s.db.Writes(ctx, store.Filter{Since: since})
		if err != nil && ctx.Err() == nil {
			return err
		}
		for _, w := range slices.Backward(writes) {
			if w.Seq > told[w.OrgID] {
				told[w.OrgID] = w.Seq
				s.printWrite(w)
			}
		}
	}
	return nil
}

// printWrite prints one write of the journal.
func (s *player) printWrite(w store.Write) {
	s.print("   %s %s %s in %s %s", s.Color.Paint(escape.Cyan, fmt.Sprintf("%-4s", w.ID)), w.Change.Action,
		s.Color.Paint(escape.Bold, w.Control), escape.Terminal(w.Target()), s.Color.Paint(escape.Dim, "("+w.Why()+")"))
	if w.Change.Action == plan.Update {
		for _, d := range w.Change.Diff {
			s.printDim("     " + prose.Cut(d.String(), 90))
		}
	}
}
