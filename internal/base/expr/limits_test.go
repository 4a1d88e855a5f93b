package expr_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/expr"
)

var times = strings.Repeat

// inLoops evaluates a condition 100,000 times, with x as the only item of a list.
func inLoops(list, condition string) string {
	return list + ".all(x, " + times("[0,1,2,3,4,5,6,7,8,9].all(i, ", 5) + condition + times(")", 6)
}

// longText is a list of one text, of 10 bytes doubled n times.
func longText(n int) string { return `[dyn("aaaaaaaaaa")]` + times(".map(s, s + s)", n) }

// nested is a list of one value, with 8 to the power of n numbers in it.
func nested(n int) string { return "[dyn(1)]" + times(".map(x, dyn([x,x,x,x,x,x,x,x]))", n) }

// inferred has the type checker work out a type that doubles n times, from variables that start with none.
func inferred(n int) string {
	var loops, equations strings.Builder
	for i := range n {
		fmt.Fprintf(&loops, "[].all(v%d, ", i)
		fmt.Fprintf(&equations, "v%d == {v%d: v%[2]d} && ", i, i+1)
	}
	return fmt.Sprintf("%s[].all(v%d, %strue%s", &loops, n, &equations, times(")", n+1))
}

func TestWhatGrowsWithoutBoundIsRefused(t *testing.T) {
	t.Parallel()
	large, costly, pattern := expr.ErrTooLarge.Error(), expr.ErrTooCostly.Error(), "repeats written out"
	for _, c := range []struct{ name, source, want string }{
		{"a type that doubles", "[1]" + times(".map(x, {x: x})", 30) + ".size() > 0", large},
		{"an optional type that doubles", "optional.of(1)" + times(".optMap(x, {x: x})", 30) + ".hasValue()", large},
		{"deep types", times(times("[", 60)+times("]", 60)+".size() > 0 || ", 25) + "true", "deeply nested"},
		{"a comparison of shared lists", nested(14) + ".all(x, x == x)", large},
		{"shared maps", "[dyn(1)]" + times(".map(x, dyn({1: x, 2: x, 3: x}))", 30) + ".all(x, x in [x])", large},
		{"shared optionals", "[dyn(1)]" + times(".map(x, dyn(optional.of([x, x, x])))", 30) + ".all(x, x == x)", large},
		{"a list that doubles", "[dyn([1])]" + times(".map(x, x + x)", 40) + ".all(x, 2 in x)", large},
		{"a text that doubles", longText(40) + ".size() > 0", costly},
		{"bytes that double", `[dyn(b"aaaaaaaaaa")]` + times(".map(s, s + s)", 40) + ".size() > 0", costly},
		{"replace", longText(13) + `.all(s, s.replace("", s) != "")`, costly},
		{"nested replace", `["` + times("a", 200) + `"].all(s, s.replace("a", s).replace("a", s.replace("a", s)) != "")`, costly},
		{"join", longText(11) + `.all(s, s.split("").join(s) != "")`, costly},
		{"format", `["a"]` + times(`.map(s, "%s%s%s".format([s, s, s]))`, 30) + ".size() > 0", costly},
		{"quote", `["\\"]` + times(`.map(s, strings.quote(s))`, 40) + ".size() > 0", costly},
		{"indexOf", longText(13) + `.all(s, (s + s).indexOf(s + "b") < 0)`, costly},
		{"sets", "[dyn([1])]" + times(".map(x, x + x)", 14) + ".all(x, sets.intersects(x, x))", costly},
		{"many comparisons", inLoops(nested(5), "x == x"), costly},
		{"many searches", inLoops(nested(5), "x in [x]"), costly},
		{"many sets", inLoops(nested(5), "sets.contains([x], [x])"), costly},
		{"many uses of a joined list", inLoops("[dyn([1])]"+times(".map(x, x + x)", 15), "size(x) > 0"), costly},
		{"many uses of an optional", inLoops(nested(5)+".map(x, optional.of(x))", "x.hasValue()"), costly},
		{"many scans of a text", inLoops(longText(14), "size(x) > 0"), costly},
		{"a long loop", longText(10) + `.all(s, s.split("").map(c, c).size() > 0)`, costly},
		{"a pattern with repeats", `repo.name.matches("(` + times("ab", 1500) + `){1000}")`, pattern},
		{"a pattern with wide ranges", `repo.name.matches("(?i)[` + times("B-\U0001E900", 1000) + `]")`, pattern},
		{"a computed pattern", longText(8) + `.all(s, s.matches("(" + s + "){1000}"))`, costly},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			program, err := expr.Compile(c.source, expr.Repository)
			if err == nil {
				_, err = program.Eval(input(t))
			}
			if err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("error %v, want %q", err, c.want)
			}
		})
	}
}

func TestTheLimitsLeaveRoom(t *testing.T) {
	t.Parallel()
	var names []string
	for i := range 200 {
		names = append(names, fmt.Sprintf(`"team-number-%d"`, i))
	}
	list := "[" + strings.Join(names, ",") + "]"
	for _, source := range []string{
		inferred(28),
		"[1]" + times(".map(x, "+times("[", 20)+"x"+times("]", 20)+")", 2) + ".size() == 1",
		"repo.topics.all(t, !(t in " + list + "))",
		"[" + list + "].all(l, sets.equivalent(l, l) && l.map(n, n.upperAscii()).join(', ').size() > 2000)",
		list + `.all(n, n.matches("^[a-z][a-z0-9-]{1,99}$") && n.replace("-", "_").indexOf("_") == 4)`,
		`repo.topics.map(t, {t: [t]}).all(m, m.all(k, m[k][0] == k))`,
		`repo.?homepage.optMap(h, h.replace("https", "http", 1)).orValue("").lastIndexOf("/") == 6`,
		`repo.topics.join() == "goapi" && "%s/%d".format([repo.name, repo.size]) == "web/4096"`,
		`matches(repo.name, "(?i)^[a-zа-я]{1,1000}$") && repo == repo && "name" in repo`,
		`repo.size.matches("a") || repo.nothing.replace("a", "b") == "" || repo.size.join() == "" || true`,
	} {
		if holds, err := compile(t, source).Eval(input(t)); !holds || err != nil {
			t.Errorf("%.80s = %v, %v", source, holds, err)
		}
	}
}

func TestALoopOverConstantsIsStillTypeChecked(t *testing.T) {
	t.Parallel()
	_, err := expr.Compile(`["a", "b"].all(x, x > 1)`, expr.Repository)
	if err == nil || !strings.Contains(err.Error(), "overload") {
		t.Errorf("error %v", err)
	}
}
