package selftest

import (
	"encoding/json"
	"io"
	"strconv"
)

// Setup is the first line of a recording: what a replay needs to set up a similar org, and how the checks ended.
type Setup struct {
	Version     string            `json:"version"`
	Server      bool              `json:"server"`
	Plan        string            `json:"plan"`
	Visibility  string            `json:"visibility"`
	Permissions map[string]string `json:"permissions"`
	// AppID is the stand-in for the App's id.
	AppID json.Number `json:"app_id"`
	// Outcomes leaves out the results' details, which may hold any text from GitHub.
	Outcomes map[string]Outcome `json:"outcomes"`
}

// Exchange is each further line: one request and its answer, with stand-ins for names, ids and secrets.
type Exchange struct {
	Check   string `json:"check,omitempty"`
	Method  string `json:"method"`
	Path    string `json:"path"`
	Request any    `json:"request,omitempty"`
	Status  int    `json:"status"`
	Answer  any    `json:"answer,omitempty"`
}

// WriteRecording writes what the transport has recorded as JSON Lines. version is Plumbline's.
func (t *Test) WriteRecording(w io.Writer, version string, results []Result) error {
	transport := t.config.Transport
	transport.mu.Lock()
	defer transport.mu.Unlock()
	m := newMask(t.org.Login, t.org.Repo)
	setup := t.about
	setup.Version, setup.AppID, setup.Outcomes = version, m.id(strconv.FormatInt(t.org.AppID, 10)), map[string]Outcome{}
	for _, result := range results {
		setup.Outcomes[result.Name] = result.Outcome
	}
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(setup); err != nil {
		return err
	}
	for _, exchange := range m.exchanges(transport.exchanges) {
		if err := encoder.Encode(exchange); err != nil {
			return err
		}
	}
	return nil
}
