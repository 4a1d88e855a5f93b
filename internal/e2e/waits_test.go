package e2e

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestARateLimitIsKeptAfterAKill(t *testing.T) {
	t.Parallel()
	w, acme, api, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("level: repo"))
	// The rollout's other write hangs until the kill, so the task that meets the limit never ends.
	hanging, killed := make(chan struct{}), make(chan struct{})
	var limited atomic.Bool
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		switch {
		case r.Matches("POST /repos/acme/web/rulesets"):
			select {
			case <-killed:
			default:
				close(hanging)
				<-killed
			}
		case r.Matches("POST /repos/acme/api/rulesets"):
			<-hanging
			if limited.CompareAndSwap(false, true) {
				return &simulator.Failure{SecondaryLimit: true, RetryAfter: 3 * time.Second}
			}
		}
		return nil
	})
	s := w.Serve()
	eventually(func() bool {
		org, err := w.Store().Org(t.Context(), acme.ID)
		return err == nil && !org.ResumeAt.IsZero()
	})
	if ended := w.Requests("POST /repos/acme/web/rulesets"); len(ended) > 0 || strings.Contains(s.Log(), "timed out") {
		t.Errorf("the wait was stored only after the other write had ended: %v", ended)
	}
	s.Kill()
	close(killed)

	w.Converge()
	if early := w.Counts().Early; early > 0 || api.Ruleset("main").ID == 0 {
		t.Errorf("%d requests were sent during the wait", early)
	}
}
