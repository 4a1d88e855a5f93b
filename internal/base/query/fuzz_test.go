package query_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/query"
)

func FuzzParse(f *testing.F) {
	for _, text := range []string{
		`action:repo.* -actor:@Hubot country:“United States” repo:acme/web operation:create`,
		`created:>=2026-01-01 created:<2026-02-01T10:00:00+02:00 -created:2026-01-05..2026-01-07`,
		`created:2026-01-01..* user:"a"`, `actor:"open`, `a or b`, `acton:x`, "org:" + strings.Repeat("a", 1000),
	} {
		f.Add(text)
	}
	for _, example := range examples {
		f.Add(example.query)
	}
	e := query.Entry{Action: "team.create", Actor: "octocat", Country: "de", Created: time.Date(2014, 7, 8, 12, 0, 0, 0, time.UTC)}
	f.Fuzz(func(t *testing.T, text string) {
		q, err := query.Parse(text)
		if err != nil {
			fault, is := errors.AsType[*query.Error](err)
			runes := []rune(strings.NewReplacer("“", `"`, "”", `"`).Replace(text))
			if !is || fault.Column < 1 || fault.Column > len(runes) || !strings.HasPrefix(string(runes[fault.Column-1:]), fault.Term) {
				t.Fatalf("the error does not point at its term: %v", err)
			}
			if strings.ContainsAny(err.Error(), "\n\x1b") {
				t.Errorf("the error is not one plain line: %q", err)
			}
			return
		}
		if len(text) > 990 {
			// The forms below are a little longer, and may pass the limit of a term.
			return
		}
		if words := strings.Fields(text); len(words) == 1 && words[0][0] != '-' {
			opposite, err := query.Parse("-" + words[0])
			if err != nil || opposite.Matches(e) == q.Matches(e) {
				t.Errorf("%q and its exclusion agree (%v)", text, err)
			}
		}
		if strings.TrimSpace(text) != "" && len(q.Fields)+len(q.Created.Any)+len(q.Created.None) == 0 {
			t.Error("its terms are dropped, so it finds everything")
		}
		var again strings.Builder
		for field, filter := range q.Fields {
			for sign, values := range map[string][]string{"": filter.Any, "-": filter.None} {
				for _, value := range values {
					fmt.Fprintf(&again, `%s%s:"%s" `, sign, field, value)
				}
			}
		}
		if same, err := query.Parse(again.String()); err != nil || !reflect.DeepEqual(same.Fields, q.Fields) {
			t.Errorf("written out as %s, it is %v (%v), not %v", &again, same.Fields, err, q.Fields)
		}
		for _, span := range append(q.Created.Any, q.Created.None...) {
			if !span.From.IsZero() && !span.Until.IsZero() && !span.From.Before(span.Until) {
				t.Errorf("no time is in %v, and an empty result would look like a clean log", span)
			}
		}
	})
}

func TestALongTermIsRefusedWithoutBeingRepeated(t *testing.T) {
	t.Parallel()
	_, err := query.Parse("actor:" + strings.Repeat("a", 1<<20))
	if err == nil || !strings.Contains(err.Error(), "1000 characters at most") || len(err.Error()) > 200 {
		t.Errorf("error %.200v", err)
	}
}
