package policy_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/plumbline-app/plumbline/policy"
)

const head = "version: 1\norgs: [acme]\n"

// files makes a directory of a policy's text and pairs of further names and texts.
func files(text string, more ...string) fstest.MapFS {
	fsys := fstest.MapFS{"plumbline.yml": {Data: []byte(text)}}
	for i := 0; i < len(more); i += 2 {
		fsys[more[i]] = &fstest.MapFile{Data: []byte(more[i+1])}
	}
	return fsys
}

func mustLoad(t testing.TB, text string, more ...string) *policy.Policy {
	t.Helper()
	p, problems := policy.Load(files(text, more...), "")
	if err := problems.Err(); err != nil {
		t.Fatalf("the policy is refused:\n%v", err)
	}
	return p
}

func lines(problems policy.Problems) string {
	var text strings.Builder
	for _, problem := range problems {
		text.WriteString(problem.String() + "\n")
	}
	return text.String()
}

func toJSON(t testing.TB, value any) string {
	t.Helper()
	data, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func wantJSON(t testing.TB, value any, want string) {
	t.Helper()
	var got, wanted any
	if err := json.Unmarshal([]byte(want), &wanted); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal([]byte(toJSON(t, value)), &got); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(got, wanted) {
		t.Errorf("got  %s\nwant %s", toJSON(t, got), toJSON(t, wanted))
	}
}
