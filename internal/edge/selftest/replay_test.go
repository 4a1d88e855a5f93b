package selftest

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/nacl/box"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

var recordingFile = flag.String("recording", "", "a `file` from selftest --record, for TestReplay")

// TestReplay lists where the simulator answers otherwise than the GitHub of a recording did.
// Without -recording, it records the simulator itself, from which nothing may differ.
func TestReplay(t *testing.T) {
	t.Parallel()
	var recording string
	if *recordingFile == "" {
		b := newBench(t, simulator.Team, unchecked(simulator.Options{}))
		test := b.newTest("team/edit-status")
		recording = record(t, test, b.runTest(test))
	} else {
		saved, err := os.ReadFile(*recordingFile)
		must(t, err)
		recording = string(saved)
	}
	for _, difference := range replay(t, recording, unchecked(simulator.Options{})) {
		t.Error(difference)
	}
}

func TestAReplayListsWhereTheSimulatorDiffers(t *testing.T) {
	t.Parallel()
	other := quirks{TeamPatchAnswers201: true, InsecureSSLIsNumber: true, FillsDismissalRestriction: true, RegistryOmitsURL: true}
	b := newBench(t, simulator.Team, unchecked(simulator.Options{Quirks: other}))
	b.SetNextID(70_000)
	test := b.newTest("team/edit-status", "webhook/insecure-ssl", "ruleset/added-parameters", "registry/url")
	recording := record(t, test, b.runTest(test))
	differences := strings.Join(replay(t, recording, unchecked(simulator.Options{})), "\n")
	for _, want := range []string{
		"team/edit-status: PATCH /orgs/scratch-org/teams/plumbline-selftest-tmp: status: GitHub has 201, the simulator 200",
		`.config.insecure_ssl: GitHub has 0, the simulator "0"`,
		".rules[].parameters.dismissal_restriction: only GitHub has it",
		".url: only the simulator has it",
	} {
		if !strings.Contains(differences, want) {
			t.Errorf("want %q in:\n%s", want, differences)
		}
	}
	if left := replay(t, recording, unchecked(simulator.Options{Quirks: other})); len(left) > 0 {
		t.Errorf("with the same switches, there is still:\n%s", strings.Join(left, "\n"))
	}
}

func record(t *testing.T, test *Test, all results) string {
	var recording strings.Builder
	must(t, test.WriteRecording(&recording, "test", slices.Collect(maps.Values(all))))
	return recording.String()
}

// replayer sends a recording's requests to a simulator.
type replayer struct {
	t *testing.T
	// actual has the simulator's value for each stand-in, and for "pulls/N", that an answer has shown so far.
	actual map[string]any
	// publicKeys has the keys for secrets, by their id.
	publicKeys map[any][32]byte
	// where names the exchange at hand. A difference is listed only for the first that has it.
	where, route string
	seen         map[string]bool
	differences  []string
}

var standIn = regexp.MustCompile(`text-\d+|\b1\d{9}\b|pulls/\d+`)

// replay returns a line for each way in which the simulator's answers differ from those in a recording.
func replay(t *testing.T, recording string, options simulator.Options) []string {
	lines := json.NewDecoder(strings.NewReader(recording))
	lines.UseNumber()
	var setup Setup
	must(t, lines.Decode(&setup))
	options.Permissions, options.AppOwner = setup.Permissions, orgStandIn
	sim := simtest.Start(t, options)
	plans := map[string]simulator.Plan{"free": simulator.Free, "team": simulator.Team}
	org := sim.AddOrg(orgStandIn, cmp.Or(plans[strings.ToLower(setup.Plan)], simulator.Enterprise)).Install()
	repo := org.AddRepo(repoStandIn, simulator.RepoSpec{Visibility: setup.Visibility})
	if !strings.Contains(recording, "Git Repository is empty") {
		repo.Push(map[string]string{"README.md": "hello\n"})
	}
	r := &replayer{t: t, actual: map[string]any{setup.AppID.String(): sim.AppID}, seen: map[string]bool{}}
	r.publicKeys = map[any][32]byte{}
	for token := org.InstallationToken(); lines.More(); {
		var e Exchange
		must(t, lines.Decode(&e))
		r.where = fmt.Sprintf("%s: %s %s", cmp.Or(e.Check, "set-up"), e.Method, e.Path)
		r.route = e.Method + standIn.ReplaceAllString(e.Path, "")
		status, answer := r.send(sim, token, e)
		if status != e.Status {
			r.differ("status", "GitHub has %d, the simulator %d", e.Status, status)
		} else if status < http.StatusBadRequest {
			// The simulator's error messages are only approximations.
			r.compare("", e.Answer, answer)
		}
	}
	return r.differences
}

func (r *replayer) send(sim *simulator.Sim, token string, e Exchange) (status int, answer any) {
	path := standIn.ReplaceAllStringFunc(e.Path, func(name string) string { return fmt.Sprint(cmp.Or(r.actual[name], any(name))) })
	api := sim.APIURL
	if path == "/graphql" {
		api = sim.URL
	}
	var body io.Reader
	if e.Request != nil {
		body = bytes.NewReader(control.JSON(r.unmask("", e.Request)))
	}
	req, err := http.NewRequestWithContext(r.t.Context(), e.Method, api+path, body)
	must(r.t, err)
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultClient.Do(req)
	must(r.t, err)
	defer resp.Body.Close()
	decoder := json.NewDecoder(resp.Body)
	decoder.UseNumber()
	_ = decoder.Decode(&answer) // Many answers are empty.
	if object, _ := answer.(map[string]any); object["key_id"] != nil {
		key, _ := base64.StdEncoding.DecodeString(object["key"].(string))
		r.publicKeys[object["key_id"]] = [32]byte(key)
	}
	return resp.StatusCode, answer
}

// unmask returns a request's body with the simulator's values for the stand-ins, and with made-up secrets and keys.
func (r *replayer) unmask(key string, value any) any {
	switch value := value.(type) {
	case map[string]any:
		for name, item := range value {
			value[name] = r.unmask(name, item)
		}
		if value["encrypted_value"] != nil {
			sealed, err := box.SealAnonymous(nil, []byte("replayed"), new(r.publicKeys[value["key_id"]]), rand.Reader)
			must(r.t, err)
			value["encrypted_value"] = base64.StdEncoding.EncodeToString(sealed)
		}
		return value
	case []any:
		for i, item := range value {
			value[i] = r.unmask(key, item)
		}
		return value
	}
	if key == "key" {
		return "ssh-ed25519 " + base64.StdEncoding.EncodeToString([]byte(rand.Text()))
	}
	return cmp.Or(r.actual[fmt.Sprint(value)], value)
}

func (r *replayer) differ(at, format string, args ...any) {
	text := at + ": " + fmt.Sprintf(format, args...)
	if !r.seen[r.route+text] {
		r.seen[r.route+text] = true
		r.differences = append(r.differences, r.where+": "+text)
	}
}

// compare also learns what each stand-in is in the simulator.
func (r *replayer) compare(at string, recorded, simulated any) {
	wantObject, isObject := recorded.(map[string]any)
	gotObject, getsObject := simulated.(map[string]any)
	wantList, isList := recorded.([]any)
	gotList, getsList := simulated.([]any)
	want := fmt.Sprint(recorded)
	switch {
	case isObject && getsObject:
		r.compareObjects(at, wantObject, gotObject)
	case isList && getsList:
		if len(wantList) != len(gotList) {
			r.differ(at, "GitHub lists %d, the simulator %d", len(wantList), len(gotList))
		}
		for i := range min(len(wantList), len(gotList)) {
			r.compare(at+"[]", inOrder(wantList)[i], inOrder(gotList)[i])
		}
	case strings.HasSuffix(at, ".size"): // A file's content has a stand-in.
	case strings.HasSuffix(at, ".number"):
		r.actual["pulls/"+want] = fmt.Sprint("pulls/", simulated)
	case fmt.Sprintf("%T", recorded) == fmt.Sprintf("%T", simulated) && (standIn.MatchString(want) || want == timeStandIn):
		r.actual[want] = simulated
	case !bytes.Equal(control.JSON(recorded), control.JSON(simulated)):
		r.differ(at, "GitHub has %.60s, the simulator %.60s", control.JSON(recorded), control.JSON(simulated))
	}
}

func (r *replayer) compareObjects(at string, recorded, simulated map[string]any) {
	for _, name := range slices.Sorted(maps.Keys(recorded)) {
		if value, has := simulated[name]; has {
			r.compare(at+"."+name, recorded[name], value)
		} else {
			r.differ(at+"."+name, "only GitHub has it")
		}
	}
	for _, name := range slices.Sorted(maps.Keys(simulated)) {
		if _, has := recorded[name]; !has && !isLink(name) {
			r.differ(at+"."+name, "only the simulator has it")
		}
	}
}

// inOrder sorts rules by their type, since GitHub gives them in any order.
func inOrder(list []any) []any {
	typeOf := func(item any) string {
		object, _ := item.(map[string]any)
		return fmt.Sprint(object["type"])
	}
	return slices.SortedStableFunc(slices.Values(list), func(a, b any) int { return cmp.Compare(typeOf(a), typeOf(b)) })
}
