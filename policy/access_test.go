package policy_test

import (
	"strings"
	"testing"
	"testing/fstest"

	"github.com/plumbline-app/plumbline/policy"
)

func TestMistakesInAnAccessEntryAreNamed(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string]string{
		`users: {"@dana": read}`:           "without @",
		"teams: {acme/platform: read}":     "without the org",
		"users: {dana: read, Dana: admin}": "already has a role",
		"users: {dana: }":                  "has no value",
		"others: {outside: delete}":        "is not a role",
		"others: delete":                   "must be a map",
	} {
		source := "version: 1\norgs: [acme]\naccess: [{name: a, " + keys + "}]"
		_, problems := policy.Load(fstest.MapFS{"plumbline.yml": {Data: []byte(source)}}, "")
		if err := problems.Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", keys, err, want)
		}
	}
}
