package gate

import (
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestARefusalIsTriedAgainSoonAndThenLessOften(t *testing.T) {
	for _, c := range []struct {
		count      int
		status     plan.Status
		poll, want time.Duration
	}{
		{1, plan.Drifted, time.Minute, 3 * time.Second},
		{1, plan.Unknown, time.Hour, 3 * time.Second},
		{2, plan.Drifted, time.Minute, 15 * time.Second},
		{3, plan.Drifted, time.Minute, 75 * time.Second},
		{6, plan.Drifted, time.Minute, time.Hour},
		{100_000, plan.Drifted, time.Minute, time.Hour},
		{1, plan.Drifted, time.Second, time.Second},
		{1, plan.Unsupported, time.Minute, time.Hour},
	} {
		if got := RetryWait(store.Retry{Count: c.count, Status: c.status}, c.poll, time.Hour); got != c.want {
			t.Errorf("refusal %d (%s), with polls every %v: the wait is %v, want %v", c.count, c.status, c.poll, got, c.want)
		}
	}
}

func TestAWriteThatWasTakenInPartIsNoRefusal(t *testing.T) {
	partly, refused := Refusals(store.Retry{Count: 1}), Refusals(store.Retry{Count: 2, Status: plan.Drifted})
	if partly != 0 || refused != 2 {
		t.Errorf("got %d and %d, want 0 and 2", partly, refused)
	}
}
