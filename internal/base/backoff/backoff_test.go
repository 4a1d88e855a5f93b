package backoff

import (
	"math"
	"testing"
	"time"
)

func TestDelayDoublesUpToItsLimit(t *testing.T) {
	for retries, want := range map[int]time.Duration{
		-1:          time.Second,
		0:           time.Second,
		1:           2 * time.Second,
		5:           32 * time.Second,
		6:           time.Minute,
		64:          time.Minute,
		math.MaxInt: time.Minute,
	} {
		if got := Delay(time.Second, time.Minute, retries); got != want {
			t.Errorf("after %d retries the delay is %v, want %v", retries, got, want)
		}
	}
}
