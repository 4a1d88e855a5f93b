package importer

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/policy"
)

func TestSelectorsAreShort(t *testing.T) {
	t.Parallel()
	// A + marks those to pick, and a ! those that are public.
	for org, want := range map[string]string{
		"+a +b":                              `null`,
		"a b":                                `{"include":[]}`,
		"+a +b c":                            `{"include":["a","b"]}`,
		"+a +b +c d":                         `{"exclude":["d"]}`,
		"+a! +b! +c! d":                      `{"visibility":["public"]}`,
		"+svc-a +SVC-b +svc-c +x svc y z":    `{"include":["svc-*","x"]}`,
		"+svc-a +svc-b +svc-c svc-d x y":     `{"include":["svc-a","svc-b","svc-c"]}`,
		"+a +b +c +d tmp-1 tmp-2 tmp-3":      `{"exclude":["tmp-*"]}`,
		"+a-b-1 +a-b-2 +a-b-3 a-c-1 a-c-2 z": `{"include":["a-b-*"]}`,
	} {
		var all, picked []*Repo
		for word := range strings.FieldsSeq(org) {
			r := &Repo{Name: strings.Trim(word, "+!"), Visibility: "private"}
			if strings.HasSuffix(word, "!") {
				r.Visibility = "public"
			}
			all = append(all, r)
			if word[0] == '+' {
				picked = append(picked, r)
			}
		}
		if got := Identity(selectorOf(picked, all)); got != want {
			t.Errorf("%s: got %s, want %s", org, got, want)
		}
	}
}

func TestSelectorsAreExact(t *testing.T) {
	t.Parallel()
	one := rapid.Custom(func(t *rapid.T) *Repo {
		return &Repo{
			Name:       rapid.StringMatching(`[aAb][-.][ab]?-?[a-d]`).Draw(t, "name"),
			Visibility: rapid.SampledFrom([]string{"public", "private"}).Draw(t, "visibility"),
			ID:         rapid.Int64Range(0, 3).Draw(t, "zero is picked"),
		}
	})
	org := rapid.SliceOfDistinct(one, func(r *Repo) string { return strings.ToLower(r.Name) })
	for seed := range 500 {
		all := org.Example(seed)
		selector := selectorOf(slices.DeleteFunc(slices.Clone(all), func(r *Repo) bool { return r.ID != 0 }), all)
		for _, r := range all {
			if selector.Matches(policy.Repo{Name: r.Name, Visibility: r.Visibility}) != (r.ID == 0) {
				t.Fatalf("seed %d: %+v is wrong about %+v", seed, selector, r)
			}
		}
	}
}
