package simtest

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestTheDescriptionCatchesWhatBreaksIt(t *testing.T) {
	t.Parallel()
	d, err := loadDescription(testenv.Data(t, "openapi", "rest.json"))
	if err != nil {
		t.Fatal(err)
	}
	const request, answer = `{"name":"a","enforcement":"active"}`, `{"id":1,"name":"a","source":"acme","enforcement":"active"}`
	for finding, spoil := range map[string]func(*simulator.Exchange){
		"":                   func(*simulator.Exchange) {},
		"no such route":      func(e *simulator.Exchange) { e.Route = "" },
		"parameter colour":   func(e *simulator.Exchange) { e.Query = "colour=red" },
		"status 200":         func(e *simulator.Exchange) { e.Status = 200 },
		"request: at /name":  func(e *simulator.Exchange) { e.Body = []byte(`{"name":1,"enforcement":"active"}`) },
		"answer: at /source": func(e *simulator.Exchange) { e.Answer = []byte(`{"id":1,"name":"a","enforcement":"active"}`) },
		"at /bypass_actors/0/actor_type": func(e *simulator.Exchange) {
			e.Body = []byte(`{"name":"a","enforcement":"active","bypass_actors":[{"actor_type":"Role"}]}`)
		},
	} {
		e := simulator.Exchange{
			Request: simulator.Request{Method: "POST", Route: "/orgs/{org}/rulesets", Body: []byte(request), Status: 201},
			Answer:  []byte(answer),
		}
		spoil(&e)
		if err := d.check(e); (err == nil) != (finding == "") || err != nil && !strings.Contains(err.Error(), finding) {
			t.Errorf("got %v, want %q", err, finding)
		}
	}
}
