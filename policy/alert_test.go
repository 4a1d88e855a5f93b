package policy_test

import (
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestAlertQueriesAreParsed(t *testing.T) {
	t.Parallel()
	_, problems := policy.Load(files(head+`audit:
  alerts:
    - {name: good, query: 'action:repo.access country:"United States"'}
    - {name: bad, query: "actor:mona acton:repo"}
`), "")
	want := "plumbline.yml:6:26: query: `acton:repo` at character 12: no such qualifier: did you mean action?\n"
	if got := lines(problems); got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}
