package simulator_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

// A caller speaks plain HTTP to the simulator, and follows no redirect.
type caller struct {
	t             testing.TB
	sim           *simulator.Sim
	authorization string
}

type answer struct {
	simulator.Response
	t      testing.TB
	header http.Header
}

// installed starts a simulator with the org acme, and returns its installation as a caller.
func installed(t testing.TB, plan simulator.Plan, options ...simulator.Options) (caller, *simulator.Org) {
	t.Helper()
	sim := simtest.Start(t, options...)
	org := sim.AddOrg("acme", plan).Install()
	return caller{t, sim, "token " + org.InstallationToken()}, org
}

func (c caller) with(token string) caller { return caller{c.t, c.sim, "Bearer " + token} }

func (c caller) in(t testing.TB) caller { return caller{t, c.sim, c.authorization} }

func (c caller) asApp() caller {
	return c.signed(jwt.MapClaims{"iss": c.sim.AppID, "iat": time.Now().Unix() - 30, "exp": time.Now().Unix() + 300})
}

func (c caller) signed(claims jwt.MapClaims) caller {
	text, err := jwt.NewWithClaims(jwt.SigningMethodRS256, claims).SignedString(c.sim.Options().Key)
	if err != nil {
		c.t.Fatal(err)
	}
	return c.with(text)
}

// do sends "METHOD /path". Its Status is 0 when the connection was dropped. header holds a name, then its value.
func (c caller) do(line, body string, header ...string) answer {
	c.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	return c.send(method, c.sim.APIURL+path, body, header...)
}

func (c caller) send(method, address, body string, header ...string) answer {
	c.t.Helper()
	request, err := http.NewRequestWithContext(c.t.Context(), method, address, strings.NewReader(body))
	if err != nil {
		c.t.Fatal(err)
	}
	request.Header.Set("Authorization", c.authorization)
	if len(header) == 2 {
		request.Header.Set(header[0], header[1])
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		return answer{t: c.t}
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	if err != nil {
		c.t.Fatal(err)
	}
	return answer{simulator.Response{Status: response.StatusCode, Body: data}, c.t, response.Header}
}

func (c caller) get(path string) answer {
	c.t.Helper()
	return c.do("GET "+path, "")
}

// want checks the status, and that the body holds each text; or lacks it, when it starts with "!".
func (a answer) want(status int, texts ...string) answer {
	a.t.Helper()
	if a.Status != status {
		a.t.Fatalf("got status %d, want %d: %.500s", a.Status, status, a.Body)
	}
	for _, text := range texts {
		if text, unwanted := strings.CutPrefix(text, "!"); strings.Contains(string(a.Body), text) == unwanted {
			a.t.Errorf("presence of %s: want %t in %.2000s", text, !unwanted, a.Body)
		}
	}
	return a
}

// next returns the path of the next page, or "".
func (a answer) next() string {
	for link := range strings.SplitSeq(a.header.Get("Link"), ", ") {
		if address, isNext := strings.CutSuffix(link, `>; rel="next"`); isNext {
			_, path, _ := strings.Cut(address, "/api/v3")
			return path
		}
	}
	return ""
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// An inbox receives the simulator's webhooks.
type inbox struct {
	t      *testing.T
	sim    *simulator.Sim
	mu     sync.Mutex
	status int
	events []string
}

func listen(t *testing.T, sim *simulator.Sim) *inbox {
	t.Helper()
	in := &inbox{t: t, sim: sim, status: http.StatusOK}
	server := httptest.NewServer(in)
	t.Cleanup(server.Close)
	sim.SetWebhookURL(server.URL)
	return in
}

func (in *inbox) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	var payload struct {
		Action string
		Sender struct{ Login string }
	}
	if err := json.Unmarshal(body, &payload); err != nil {
		in.t.Error(err)
	}
	equal(in.t, "signature", r.Header.Get("X-Hub-Signature-256"), simulator.Signature(in.sim.Options().WebhookSecret, body))
	in.mu.Lock()
	defer in.mu.Unlock()
	event := strings.TrimSuffix(r.Header.Get("X-GitHub-Event")+"."+payload.Action, ".")
	if payload.Sender.Login != simulator.Owner && payload.Sender.Login != "" {
		event += " by " + payload.Sender.Login
	}
	in.events = append(in.events, event)
	w.WriteHeader(in.status)
}

func (in *inbox) answerWith(status int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.status = status
}

// take returns the events since the last take, as "event.action", with " by LOGIN" unless Owner sent them.
// They are sorted, since webhooks are sent side by side and arrive in any order.
func (in *inbox) take() []string {
	simtest.Settle(in.t, in.sim)
	in.mu.Lock()
	defer in.mu.Unlock()
	events := slices.Sorted(slices.Values(in.events))
	in.events = nil
	return events
}
