package github

import (
	"testing"
	"time"
)

func TestNewContentStaysWithinGitHubsLimits(t *testing.T) {
	t.Parallel()
	const callers, each = 350, 4
	budget, start := newContentBudget(Options{WritesPerMinute: 600}.withDefaults()), time.Now()
	if most := float64(budget.pace.Burst()) + 60*float64(budget.pace.Limit()); most >= 80 {
		t.Errorf("a minute can have %v requests", most)
	}
	// Everyone asks at once, and those who are turned away come back when they were told to.
	due, asked := make([]time.Time, callers), 0
	for i := range due {
		due[i] = start
	}
	var sent []time.Time
	for ; len(due) > 0; due = due[1:] {
		asked++
		release, later := budget.reserve(due[0], each)
		if release == nil {
			due = append(due, later)
			continue
		}
		for range each {
			budget.spend(due[0])
			sent = append(sent, due[0])
		}
		release()
	}
	for i := contentPerHour; i < len(sent); i++ {
		if sent[i].Sub(sent[i-contentPerHour]) < time.Hour {
			t.Fatalf("request %d is one too many for its hour", i)
		}
	}
	if took := sent[len(sent)-1].Sub(start); asked > 2*callers || took > 4*time.Hour {
		t.Errorf("%d callers asked %d times, and took %v", callers, asked, took)
	}
}

func TestCallersAtOnceDoNotShareTheSameRoom(t *testing.T) {
	t.Parallel()
	budget, now := newContentBudget(&Options{ContentPerHour: 7}), time.Now()
	release, _ := budget.reserve(now, 4)
	if second, later := budget.reserve(now, 4); second != nil || !later.After(now) {
		t.Errorf("the second caller is let through, or told to come back at %v", later)
	}
	release()
	if third, _ := budget.reserve(now, 4); third == nil {
		t.Error("room that was not used stays taken")
	}
}

func TestUnpacedWritesHaveNoLimitOnContent(t *testing.T) {
	t.Parallel()
	budget := newContentBudget(Options{}.withDefaults())
	for range 2 * contentPerHour {
		budget.spend(time.Now())
	}
	if release, later := budget.reserve(time.Now(), 4); release == nil {
		t.Errorf("told to wait until %v", later)
	}
}
