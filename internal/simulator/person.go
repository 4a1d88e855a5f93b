package simulator

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"
)

// A Person changes GitHub by hand, through the same routes as the App and with the same validation and events.
// A Person has every permission, meets no latency, fault or limit, and stays out of the request log.
type Person struct {
	sim   *Sim
	login string
}

// As acts as the user or "name[bot]" with this login, who is created when unknown.
func (s *Sim) As(login string) Person { return Person{s, login} }

// Get reads a path as Owner, and must succeed.
func (s *Sim) Get(path string) Response { return s.As(Owner).Get(path) }

// A Response is the answer to a Person.
type Response struct {
	Status int
	Body   []byte
}

// Decode reads the body into a value.
func (r Response) Decode(into any) error { return json.Unmarshal(r.Body, into) }

// Object returns the body as a JSON object, or nil when it is something else.
func (r Response) Object() map[string]any {
	var o object
	_ = r.Decode(&o)
	return o
}

// ID returns the id in the body, or 0.
func (r Response) ID() int64 {
	var o struct{ ID int64 }
	_ = r.Decode(&o)
	return o.ID
}

// Get must succeed: a refusal goes to Options.Misuse.
func (p Person) Get(path string) Response { return p.must(http.MethodGet, path, nil) }

// Post must succeed. The body is JSON text, or a value to encode.
func (p Person) Post(path string, body any) Response { return p.must(http.MethodPost, path, body) }

// Put must succeed. The body is JSON text, or a value to encode.
func (p Person) Put(path string, body any) Response { return p.must(http.MethodPut, path, body) }

// Patch must succeed. The body is JSON text, or a value to encode.
func (p Person) Patch(path string, body any) Response { return p.must(http.MethodPatch, path, body) }

// Delete must succeed.
func (p Person) Delete(path string) Response { return p.must(http.MethodDelete, path, nil) }

func (p Person) must(method, path string, body any) Response {
	r := p.Try(method, path, body)
	if r.Status >= 300 {
		p.sim.Options().Misuse(fmt.Errorf("simulator: %s %s as %s: %d %s", method, path, p.login, r.Status, r.Body))
	}
	return r
}

// Try sends a request that may be refused.
func (p Person) Try(method, path string, body any) Response {
	address, err := url.Parse(path)
	if err != nil {
		return Response{Status: http.StatusBadRequest, Body: []byte(err.Error())}
	}
	if text, isText := body.(string); isText {
		body = []byte(text)
	}
	exchange, observe := p.dispatch(&call{
		sim: p.sim, method: method, path: address.EscapedPath(), query: address.Query(), body: reply{body: body}.encode(),
		header: http.Header{}, answerWith: http.Header{}, isPerson: true,
	})
	if observe != nil {
		observe(exchange)
	}
	return Response{Status: exchange.Status, Body: exchange.Answer}
}

func (p Person) dispatch(c *call) (Exchange, func(Exchange)) {
	lock := p.sim.writing
	if c.method == http.MethodGet {
		lock = p.sim.reading // A condition of Wait that reads must not wake itself.
	}
	defer lock()()
	c.actor = p.sim.user(p.login)
	c.findRoute()
	request := c.request(time.Now())
	r := c.dispatch()
	request.Status = r.status
	return Exchange{Request: request, Answer: r.encode(), Undescribed: r.undescribed}, p.sim.opts.Observe
}
