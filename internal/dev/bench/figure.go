package main

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"
)

// A figure is one measurement. Its floor is the best that any program could do.
type figure struct {
	name, unit   string
	value, floor float64
	// goal is nil for a figure that is only there to be read.
	goal *goal
}

type goal struct {
	relation string
	limit    float64
}

func atMost(limit float64) *goal  { return &goal{"≤", limit} }
func under(limit float64) *goal   { return &goal{"<", limit} }
func atLeast(limit float64) *goal { return &goal{"≥", limit} }

func (g goal) metBy(value float64) bool {
	switch g.relation {
	case "≤":
		return value <= g.limit
	case "<":
		return value < g.limit
	}
	return value >= g.limit
}

func (f figure) format(value float64) string {
	digits := 0
	if value != math.Trunc(value) && value < 1000 {
		digits = 1
	}
	return strings.TrimSpace(fmt.Sprintf("%.*f %s", digits, value, f.unit))
}

// report prints figures under a title, with the machine's load: a busy one spoils the times.
func (b *bench) report(title string, figures ...figure) {
	loads, err := os.ReadFile("/proc/loadavg")
	must(err)
	load, _, _ := strings.Cut(string(loads), " ")
	fmt.Fprintf(b.out, "\n%s (load %s)\n", title, load)
	for _, f := range figures {
		var floor, goal, verdict string
		if f.floor != 0 {
			floor = "floor " + f.format(f.floor)
		}
		if f.goal != nil {
			goal, verdict = "goal "+f.goal.relation+" "+f.format(f.goal.limit), "met"
			if !f.goal.metBy(f.value) {
				verdict = "MISSED"
				b.missed++
			}
		}
		line := fmt.Sprintf("  %-36s %11s   %-17s %-18s %s", f.name, f.format(f.value), floor, goal, verdict)
		fmt.Fprintln(b.out, strings.TrimRight(line, " "))
	}
}

func ms(d time.Duration) float64 { return d.Seconds() * 1000 }

// percentile returns the nearest-rank percentile, in milliseconds.
func percentile(samples []time.Duration, percent int) float64 {
	return ms(slices.Sorted(slices.Values(samples))[(len(samples)*percent+99)/100-1])
}
