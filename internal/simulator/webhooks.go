package simulator

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	webhookSenders = 32
	webhookTimeout = 10 * time.Second
)

// An event is something that the App may be told about.
type event struct {
	name, action string
	repo         *Repo
	sender       *account      // nil for Owner
	fields       func() object // the payload's own fields; called only when somebody listens
}

func with(fields object) func() object { return func() object { return fields } }

// emit tells the App about what the caller did to the route's org or repository.
func (c *call) emit(name, action string, fields object) {
	c.org.emit(event{name: name, action: action, repo: c.repo, sender: c.actor, fields: with(fields)})
}

// emit queues a webhook, provided that the App is installed on the org and may hear of the event.
func (o *Org) emit(e event) {
	s, in := o.sim, o.installation
	aboutInstallation := e.name == "installation" || e.name == "installation_repositories"
	switch {
	case s.opts.WebhookURL == "" || s.hooks.silenced > 0 || in == nil:
		return
	case !aboutInstallation && (in.isSuspended() || !slices.Contains(s.opts.Events, e.name)):
		return
	case e.repo != nil && !in.reaches(e.repo):
		return
	}
	if e.sender == nil {
		e.sender = s.defaultOwner()
	}
	d := Delivery{Event: e.name, Action: e.action, installationID: in.id}
	payload := object{"sender": s.userJSON(e.sender), "installation": object{"id": in.id, "node_id": nodeID("I", in.id)}}
	if e.action != "" {
		payload["action"] = e.action
	}
	if !o.isPersonal() && !aboutInstallation {
		payload["organization"] = o.briefJSON()
	}
	if e.repo != nil {
		payload["repository"], d.repoID = e.repo.json(installationView), e.repo.ID
	}
	if e.fields != nil {
		payload = merged(payload, e.fields())
	}
	d.Payload = mustJSON(payload)
	s.send(d)
}

// Ping sends the event with which GitHub greets a new webhook.
func (s *Sim) Ping() {
	defer s.writing()()
	s.send(Delivery{Event: "ping", Payload: mustJSON(object{"zen": "Keep it logically awesome.", "hook_id": s.AppID})})
}

// Silently runs change, and sends no webhook for anything that happens meanwhile. No failed delivery is listed either.
func (s *Sim) Silently(change func()) {
	silence := func(step int) {
		defer s.writing()()
		s.hooks.silenced += step
	}
	silence(1)
	defer silence(-1)
	change()
}

// Settle returns once every webhook so far has been answered or has failed.
func (s *Sim) Settle(ctx context.Context) error {
	return s.Wait(ctx, func() bool {
		defer s.reading()()
		return s.hooks.senders == 0
	})
}

type hooks struct {
	client     *http.Client
	queue      []attempt
	senders    int
	workers    sync.WaitGroup
	silenced   int
	deliveries []Delivery // finished attempts, by id
}

type attempt struct {
	Delivery
	delay time.Duration
}

// send gives a new delivery its GUID, and its share of the faults.
func (s *Sim) send(d Delivery) {
	var id [16]byte
	_, _ = rand.Read(id[:])
	d.GUID = fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
	f, a := s.opts.Faults, attempt{Delivery: d}
	if s.chance(f.DropWebhook) {
		s.recordDelivery(d)
		return
	}
	if s.chance(f.DoubleWebhook) {
		s.enqueue(a)
	}
	if s.chance(f.ReorderWebhook) {
		a.delay = time.Duration(s.random.Int64N(int64(f.hang())))
	}
	s.enqueue(a)
}

func (s *Sim) enqueue(a attempt) {
	if s.ctx.Err() != nil {
		return
	}
	s.hooks.queue = append(s.hooks.queue, a)
	if s.hooks.senders < webhookSenders {
		s.hooks.senders++
		s.hooks.workers.Go(func() {
			for s.deliverNext() {
			}
		})
	}
}

// deliverNext posts one queued webhook. When there is none, it gives up its place among the senders.
func (s *Sim) deliverNext() bool {
	release := s.writing()
	if len(s.hooks.queue) == 0 || s.ctx.Err() != nil {
		s.hooks.senders--
		release()
		return false
	}
	a, url, secret := s.hooks.queue[0], s.opts.WebhookURL, s.opts.WebhookSecret
	s.hooks.queue = s.hooks.queue[1:]
	release()

	s.pause(s.ctx, a.delay)
	a.Sent = time.Now()
	a.Status = s.post(url, secret, a.Delivery)
	a.Duration = time.Since(a.Sent)

	defer s.writing()()
	s.recordDelivery(a.Delivery)
	return true
}

// post returns the answer's status, or 0 when there was none.
func (s *Sim) post(url, secret string, d Delivery) int {
	request, err := http.NewRequestWithContext(s.ctx, http.MethodPost, url, bytes.NewReader(d.Payload))
	if err != nil {
		return 0
	}
	for name, value := range s.deliveryHeaders(secret, d) {
		request.Header.Set(name, value)
	}
	response, err := s.hooks.client.Do(request)
	if err != nil {
		return 0
	}
	_, _ = io.Copy(io.Discard, response.Body)
	_ = response.Body.Close()
	return response.StatusCode
}

func (s *Sim) deliveryHeaders(secret string, d Delivery) map[string]string {
	return map[string]string{
		"Content-Type": "application/json", "User-Agent": "GitHub-Hookshot/simulator",
		"X-GitHub-Event": d.Event, "X-GitHub-Delivery": d.GUID, "X-Hub-Signature-256": Signature(secret, d.Payload),
		"X-GitHub-Hook-Installation-Target-Type": "integration", "X-GitHub-Hook-Installation-Target-ID": formatID(s.AppID),
	}
}

// Signature returns the X-Hub-Signature-256 header for a payload.
func Signature(secret string, payload []byte) string {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write(payload)
	return "sha256=" + hex.EncodeToString(mac.Sum(nil))
}

// loopbackClient cannot leave this machine, whatever address the webhook is given. Like GitHub, it follows no redirect.
func loopbackClient() *http.Client {
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		if !isLoopback(address) {
			return nil, fmt.Errorf("%s is not a loopback address", address)
		}
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	return &http.Client{
		Timeout:       webhookTimeout,
		Transport:     &http.Transport{DialContext: dial, MaxIdleConnsPerHost: webhookSenders},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}
