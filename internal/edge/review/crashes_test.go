package review

import (
	"testing"
	"time"
)

func TestOnlyWorkersThatDiedOnTheCommitAreCrashes(t *testing.T) {
	t.Parallel()
	expired := time.Now().Add(-lease)
	for name, c := range map[string]struct {
		job  job
		want int
	}{
		"no job":           {job{}, 0},
		"the first works":  {job{Commit: "a", Starts: 1, Beat: time.Now()}, 0},
		"the second works": {job{Commit: "a", Starts: 2, Beat: time.Now()}, 1},
		"both died":        {job{Commit: "a", Starts: 2, Beat: expired}, 2},
		"the second ended": {job{Commit: "a", Starts: 2, Beat: expired, Result: &outcome{}}, 0},
		"another commit":   {job{Commit: "b", Starts: 2, Beat: expired}, 0},
	} {
		if got := c.job.crashes("a"); got != c.want {
			t.Errorf("%s: %d crashes, want %d", name, got, c.want)
		}
	}
}
