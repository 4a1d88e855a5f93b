//go:build linux

package main

import (
	"strings"
	"testing"
)

// Times depend on the machine, but numbers of requests do not, so those goals hold even in a small run.
func TestEveryRowIsMeasured(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	if err := run(t.Context(), []string{"-shrink", "1000", "-latency", "1ms"}, &out); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	for name, want := range map[string]int{
		"requests a repair": 2, "requests about anything else": 1, "writes": 1, "acknowledged": 1, "requests to GitHub": 1,
		"changes in the imported policy": 1, "requests of a poll": 1,
		"requests an outside admin": 2, "requests for the admins": 1,
		"requests of apply": 1, "requests of plan": 1,
		"requests of the stage canary": 2, "requests of the stage half": 2,
	} {
		met := 0
		for line := range strings.Lines(out.String()) {
			if strings.HasPrefix(line, "  "+name) && strings.HasSuffix(line, " met\n") {
				met++
			}
		}
		if met != want {
			t.Errorf("%q met its goal %d times, want %d:\n%s", name, met, want, &out)
		}
	}
}

func TestAMissedGoalIsShownAndCounted(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	b := &bench{out: &out}
	b.report("work", figure{value: 50, goal: under(50)}, figure{value: 50, goal: atMost(50)},
		figure{value: 49, goal: atLeast(50)}, figure{value: 1})
	if b.missed != 2 || strings.Count(out.String(), "MISSED") != 2 || strings.Count(out.String(), " met") != 1 {
		t.Errorf("%d missed in:\n%s", b.missed, &out)
	}
}

func TestAnUnknownRowIsRefused(t *testing.T) {
	t.Parallel()
	err := run(t.Context(), []string{"-rows", "repair,flod"}, nil)
	if err == nil || !strings.Contains(err.Error(), `"flod"; the rows are repair, `) {
		t.Errorf("got %v", err)
	}
}
