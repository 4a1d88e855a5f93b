package e2e

import (
	"net/http"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

// A limit on the size of files stands in for a full disk, since mounting a small one takes root.
func TestAFullDiskGives5xxAndRecovers(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "300ms").Policy(reviewsPolicy("org", 1, ""))
	acme := w.AddOrg("acme", simulator.Team).Install()
	w.Converge()
	s := w.Serve()
	limit := func(bytes uint64) {
		must(t, unix.Prlimit(s.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
	}
	ready := func() bool {
		status, _ := s.Get("/readyz")
		return status == http.StatusOK
	}

	limit(1)
	w.ResetRequests()
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	simtest.Settle(t, w.Sim)
	if !slices.ContainsFunc(w.Deliveries(), func(d simulator.Delivery) bool {
		return d.Action == "edited" && d.Status == http.StatusInternalServerError
	}) {
		t.Errorf("no delivery was answered with 500: %+v", w.Deliveries())
	}
	s.AwaitLog(`"level":"error","delivery":"`)
	w.Await("the server to be unready", func() bool { return !ready() })
	w.Await("a pass that cannot be journaled", func() bool { return len(w.Requests("GET /orgs/acme/rulesets/*")) > 1 })
	w.NoWrites()

	limit(unix.RLIM_INFINITY)
	w.Await("the repair", func() bool { return acme.Ruleset("main").Enforcement == "active" && ready() })
}
