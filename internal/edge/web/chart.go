package web

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	day           = 24 * time.Hour
	defaultPeriod = "7d"
)

// A period is charted in steps. It ends now, unless it lies between two dates.
type period struct {
	Name, Label string
	step        time.Duration
	steps       int
	layout      string
	from, until time.Time
}

// The periods whose length is not fixed.
const (
	wholeJournal = "all"
	betweenDates = "dates"
)

func periods() []period {
	last := func(name, label string, step time.Duration, steps int, layout string) period {
		return period{Name: name, Label: label, step: step, steps: steps, layout: layout}
	}
	return []period{
		last("5m", "5 minutes", 10*time.Second, 30, "15:04:05"),
		last("1h", "Hour", 2*time.Minute, 30, "15:04"),
		last("24h", "24 hours", time.Hour, 24, "Mon 15:04"),
		last("7d", "7 days", 6*time.Hour, 28, "2 Jan 15:04"),
		last("30d", "30 days", day, 30, "2 Jan"),
		last("90d", "90 days", 3*day, 30, "2 Jan"),
		last("365d", "Year", 5*day, 74, "2 Jan 2006"),
	}
}

// periodFrom returns a period that starts at a midnight, in at most 30 steps. If until is zero, it ends now.
func periodFrom(name string, from, until, now time.Time) period {
	length := max(time.Hour, cmp.Or(until, now).Sub(from))
	p := period{Name: name, from: from, until: until, step: time.Hour, layout: "2 Jan 2006 15:04"}
	if length > 7*day {
		p.step, p.layout = day, "2 Jan 2006"
	}
	stepsOf := func(step time.Duration) int { return int((length + step - 1) / step) }
	p.step *= time.Duration(stepsOf(30 * p.step))
	p.steps = stepsOf(p.step)
	return p
}

func (p period) start(now time.Time) time.Time {
	return cmp.Or(p.from, now.UTC().Truncate(p.step).Add(-time.Duration(p.steps-1)*p.step))
}

// figures sum up some drift. Standing counts what was found and not repaired at once.
type figures struct {
	Repaired  int   `json:"repaired"`
	Standing  int   `json:"standing"`
	MedianMS  int64 `json:"median_repair_ms"`
	SlowestMS int64 `json:"slowest_repair_ms"`
}

func sum(drifts []store.Drift) (f figures) {
	var times []int64
	for _, drift := range drifts {
		if drift.Repaired {
			times = append(times, drift.Took.Milliseconds())
		}
	}
	f.Repaired, f.Standing = len(times), len(drifts)-len(times)
	if n := len(times); n > 0 {
		slices.Sort(times)
		f.MedianMS, f.SlowestMS = (times[(n-1)/2]+times[n/2])/2, times[n-1]
	}
	return f
}

type chart struct {
	figures
	Steps []step `json:"steps"`
	// Partial is set if there was too much drift to count, and the oldest is left out.
	Partial bool `json:"partial,omitempty"`

	// MostDrift and LongestMS are the tops of the two scales.
	MostDrift int   `json:"-"`
	LongestMS int64 `json:"-"`
	// End labels the end of the time axis.
	End string `json:"-"`
}

type step struct {
	Start time.Time `json:"start"`
	figures

	Label       string `json:"-"`
	RepairedBar bar    `json:"-"`
	StandingBar bar    `json:"-"`
	TimeBar     bar    `json:"-"`
}

// A bar is in percentages of its chart, so that it fits any screen.
type bar struct{ X, Y, Width, Height string }

func newChart(p period, now time.Time, drifts []store.Drift) chart {
	start, byStep := p.start(now), make([][]store.Drift, p.steps)
	for _, drift := range drifts {
		i := min(max(0, int(drift.At.Sub(start)/p.step)), p.steps-1)
		byStep[i] = append(byStep[i], drift)
	}
	c := chart{figures: sum(drifts), MostDrift: 1, LongestMS: 1, End: "now"}
	if !p.until.IsZero() {
		c.End = p.until.Add(-time.Minute).Format(p.layout) + " UTC"
	}
	for i, some := range byStep {
		s := step{Start: start.Add(time.Duration(i) * p.step), figures: sum(some)}
		s.Label = s.Start.Format(p.layout)
		c.Steps, c.MostDrift, c.LongestMS = append(c.Steps, s), max(c.MostDrift, len(some)), max(c.LongestMS, s.MedianMS)
	}
	for i := range c.Steps {
		s, most := &c.Steps[i], float64(c.MostDrift)
		place := func(base, height float64) bar {
			percent := func(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }
			width := 1 / float64(p.steps)
			return bar{percent((float64(i) + 0.15) * width), percent(1 - base - height), percent(0.7 * width), percent(height)}
		}
		s.RepairedBar = place(0, float64(s.Repaired)/most)
		s.StandingBar = place(float64(s.Repaired)/most, float64(s.Standing)/most)
		s.TimeBar = place(0, float64(s.MedianMS)/float64(c.LongestMS))
	}
	return c
}
