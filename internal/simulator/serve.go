package simulator

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"net/http"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"time"
)

const maxRequestBody = 32 << 20

// serveAPI takes a request through faults, rate limits and its handler. Latency and interceptors run outside the lock.
func (s *Sim) serveAPI(w http.ResponseWriter, r *http.Request) {
	defer s.reportPanic(r)
	arrived := time.Now()
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequestBody))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	c := &call{
		sim: s, method: r.Method, path: apiPath(r.URL.EscapedPath()), query: r.URL.Query(),
		header: r.Header, body: body, answerWith: http.Header{},
	}
	v := s.admit(c, arrived)
	if v.fault == nil {
		v.fault = intercept(v.interceptors, v.request)
	}
	s.pause(s.ctx, v.latency/2)
	exchange := s.answer(c, v)
	if v.observe != nil {
		v.observe(exchange)
	}
	s.pause(r.Context(), v.latency-time.Since(arrived))
	if v.fault != nil {
		s.pause(r.Context(), v.fault.Delay)
	}
	s.finishRequest(v)
	if exchange.Status == 0 {
		panic(http.ErrAbortHandler) // The way to drop a connection.
	}
	maps.Copy(w.Header(), c.answerWith)
	w.WriteHeader(exchange.Status)
	_, _ = w.Write(exchange.Answer)
}

// reportPanic keeps a bug in a handler from passing for a dropped connection, which a client would quietly retry.
func (s *Sim) reportPanic(r *http.Request) {
	cause := recover()
	if cause == nil {
		return
	}
	if err, _ := cause.(error); !errors.Is(err, http.ErrAbortHandler) {
		s.Options().Misuse(fmt.Errorf("simulator: %s %s: panic: %v\n%s", r.Method, r.URL.Path, cause, debug.Stack()))
	}
	panic(http.ErrAbortHandler)
}

// An admission is what is decided about a request as it arrives.
type admission struct {
	request      Request
	refusal      *reply
	fault        *Failure
	budget       *budget // nil when the caller is not billed
	latency      time.Duration
	interceptors []*interceptor
	observe      func(Exchange)
}

func (s *Sim) admit(c *call, arrived time.Time) *admission {
	defer s.reading()()
	v := &admission{latency: s.opts.Latency, interceptors: s.interceptors, observe: s.opts.Observe}
	v.refusal = c.authenticate()
	c.findRoute()
	v.request = c.request(arrived)
	if v.refusal == nil && c.token != nil {
		v.budget = c.token.budget()
		v.refusal = c.enterBudget(v.budget)
	}
	if v.refusal == nil {
		v.fault = s.drawFault(c)
	}
	return v
}

func (s *Sim) finishRequest(v *admission) {
	if v.budget != nil {
		defer s.reading()()
		v.budget.inFlight--
	}
}

func (s *Sim) answer(c *call, v *admission) Exchange {
	defer s.writing()()
	var r reply
	switch {
	case v.refusal != nil:
		r = *v.refusal
	case v.fault == nil || v.fault.onlyDelays():
		r = c.dispatch()
	default:
		if v.fault.AfterWrite {
			v.request.Applied = c.method != http.MethodGet && c.tookEffect(c.dispatch())
		}
		r = c.fail(*v.fault, v.budget)
	}
	answer := r.encode()
	if c.method == http.MethodGet && r.status == http.StatusOK && c.isUnchanged(answer) {
		r.status, answer = http.StatusNotModified, nil
	}
	c.describeAnswer(answer)
	v.request.Status = r.status
	v.request.Applied = v.request.Applied || c.method != http.MethodGet && c.tookEffect(r)
	v.request.Points = c.points
	v.request.Billed = v.budget != nil && c.bill(v.budget, v.refusal == nil && r.status != http.StatusNotModified)
	s.traffic.record(v.request, v.budget)
	return Exchange{Request: v.request, Answer: answer, Undescribed: r.undescribed}
}

// tookEffect judges the answer to a write. GraphQL's status is 200 either way.
func (c *call) tookEffect(r reply) bool { return c.hasMutated || r.status/100 == 2 && !c.isGraphQL() }

// isUnchanged sets the ETag, which like GitHub's depends on the token, and says whether the caller already has it.
func (c *call) isUnchanged(answer []byte) bool {
	_, credential, _ := strings.Cut(c.header.Get("Authorization"), " ")
	tag := fmt.Sprintf(`"%08x%08x%08x%x"`, crc32.ChecksumIEEE([]byte(credential)), crc32.ChecksumIEEE(answer),
		crc32.Checksum(answer, crc32.MakeTable(crc32.Castagnoli)), len(answer))
	c.answerWith.Set("ETag", "W/"+tag)
	c.answerWith.Set("Cache-Control", "private, max-age=60, s-maxage=60")
	c.answerWith.Set("Vary", "Accept, Authorization")
	return strings.Contains(c.header.Get("If-None-Match"), tag)
}

func (c *call) describeAnswer(answer []byte) {
	c.answerWith.Set("X-GitHub-Request-Id", fmt.Sprintf("SIM:%X", c.sim.traffic.total))
	if version := c.sim.opts.Version; version != "" {
		c.answerWith.Set("X-GitHub-Enterprise-Version", version)
	}
	if answer != nil {
		c.answerWith.Set("Content-Type", cmp.Or(c.answerWith.Get("Content-Type"), "application/json; charset=utf-8"))
		c.answerWith.Set("Content-Length", strconv.Itoa(len(answer)))
	}
}

// findRoute also serves /repositories/{id}/… and /organizations/{id}/…, as the routes that take names.
func (c *call) findRoute() {
	segments := pathSegments(c.path)
	if len(segments) >= 2 {
		switch id := parseID(segments[1]); segments[0] {
		case "repositories":
			named := []string{"repos", "-", "-"}
			if repo := c.sim.repos[id]; repo != nil {
				named = []string{"repos", repo.org.login, repo.name}
			}
			segments = append(named, segments[2:]...)
		case "organizations":
			named := []string{"orgs", "-"}
			if a := c.sim.accountsByID[id]; a != nil {
				named[1] = a.login
			}
			segments = c.sim.withTeamSlug(append(named, segments[2:]...))
		}
	}
	c.route, c.values = c.sim.api.find(c.method, segments, nil)
}

// dispatch resolves the route's org or repository, checks access, and runs the handler.
func (c *call) dispatch() reply {
	inRoute := func(part string) bool { return strings.Contains(c.route.pattern, part) }
	if c.route == nil || slices.ContainsFunc(c.sim.opts.Lacks, inRoute) {
		return notFound()
	}
	if login := c.param("org"); login != "" {
		c.org = c.sim.org(login)
		if c.org == nil || c.org.isPersonal() {
			return notFound()
		}
	}
	if name := c.param("repo"); name != "" {
		c.repo = c.sim.repo(c.param("owner"), name)
		if c.repo == nil {
			return c.redirectToMovedRepo()
		}
		c.org = c.repo.org
	}
	if refusal := c.authorize(); refusal != nil {
		return *refusal
	}
	if c.repo != nil && c.repo.advisoryFork && (c.method != http.MethodGet || c.route.pattern != repoPattern) {
		return notFound()
	}
	if c.repo != nil && c.repo.archived && c.method != http.MethodGet && c.route.pattern != repoPattern {
		return forbidden("Repository was archived so is read-only.")
	}
	return c.route.handle(c)
}

const repoPattern = "/repos/{owner}/{repo}"

func (c *call) redirectToMovedRepo() reply {
	repo := c.sim.movedRepos[fold(c.param("owner")+"/"+c.param("repo"))]
	if repo == nil || c.sim.repos[repo.ID] == nil || !c.canSee(repo) {
		return notFound()
	}
	location := c.sim.APIURL + "/repositories/" + formatID(repo.ID)
	if parts := strings.SplitN(c.path, "/", 5); len(parts) == 5 {
		location += "/" + parts[4]
	}
	if len(c.query) > 0 {
		location += "?" + c.query.Encode()
	}
	c.answerWith.Set("Location", location)
	status := http.StatusTemporaryRedirect
	if c.method == http.MethodGet {
		status = http.StatusMovedPermanently
	}
	return reply{status: status, body: object{"message": "Moved Permanently", "url": location, "documentation_url": docsURL}}
}
