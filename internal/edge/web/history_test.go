package web

import (
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
)

func TestAPeriodOfAnyLengthIsChartedWhole(t *testing.T) {
	from := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, length := range []time.Duration{-day, 0, time.Minute, day, 7 * day, 8 * day, 91 * day, 200 * 366 * day} {
		now := from.Add(length)
		p := periodFrom(wholeJournal, from, time.Time{}, now)
		if end := p.start(now).Add(time.Duration(p.steps) * p.step); p.steps < 1 || p.steps > 30 || end.Before(now) {
			t.Errorf("%v has %d steps of %v", length, p.steps, p.step)
		}
	}
}

func TestEveryTimeIsAlsoShownExactly(t *testing.T) {
	for _, age := range []time.Duration{0, time.Hour, -3 * day, 100 * day} {
		at := time.Now().Add(-age)
		if text := when(at); !strings.Contains(text, at.UTC().Format("2006-01-02 15:04 UTC")) {
			t.Errorf("%v is shown as %q", at, text)
		}
	}
}

func TestAuditPagesLeadBack(t *testing.T) {
	d := &dashboard{site: newSite("", zerolog.Nop())}
	open := func(address string) (a auditView, cursor int) {
		u, err := url.Parse(address)
		if err != nil {
			t.Fatal(err)
		}
		cursor, _ = strconv.Atoi(u.Query().Get("after"))
		a = auditView{Query: u.Query().Get("q"), Next: strconv.Itoa(cursor + 1)}
		d.linkAuditPages(&a, u.Query().Get("after"), strings.Fields(u.Query().Get("before")))
		return a, cursor
	}
	page, _ := open("/audit?q=x")
	for range 100 {
		page, _ = open(page.Older)
	}
	for want := 99; want >= 100-auditPagesKept; want-- {
		var cursor int
		if page, cursor = open(page.Newer); cursor != want {
			t.Fatalf("the way back leads to page %d, want %d", cursor, want)
		}
	}
	if page.Newer != "" || page.Newest != "/audit?q=x" {
		t.Errorf("the way back ends at %+v", page)
	}
}
