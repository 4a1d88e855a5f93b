package web

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	recentChanges = 8
	// A page shows this many changes and findings, and OIDC subjects. The API has them all.
	itemsShown = 200
)

// orgView is all that is known of one org.
type orgView struct {
	Login    string          `json:"login"`
	Status   plan.Status     `json:"status"`
	Severity policy.Severity `json:"severity,omitempty"`
	// Progress is set until every repository has been read.
	Progress   *standing.Progress `json:"progress,omitempty"`
	PolledAt   time.Time          `json:"polled_at,omitzero"`
	SweptAt    time.Time          `json:"swept_at,omitzero"`
	ReportURL  string             `json:"report_url,omitempty"`
	Controls   []orgControl       `json:"controls"`
	Exceptions []store.Exception  `json:"exceptions"`
	Recent     []change           `json:"recent"`

	// What the controls found is read later: as it is stored for the page, or by name for the API.
	current       plan.Stream
	currentByName func() (plan.Stream, error)
	notices       []plan.Finding

	// Unreachable is set if the view has nothing but the reason why.
	Unreachable bool `json:"-"`

	Items        []plan.Item          `json:"-"`
	SomeSubjects []plan.SubjectChange `json:"-"`
	Subjects     int                  `json:"-"`
	// LeftOut counts the items and subjects that are too many for the page.
	LeftOut int `json:"-"`
}

func (o orgView) title() string { return o.Login }

type orgControl struct {
	ID   string      `json:"id"`
	Mode policy.Mode `json:"mode"`
	// Hold says why the control's newest version waits for an admin.
	Hold string `json:"hold,omitempty"`
	standing.Control
}

// Held counts the places that wait for an admin.
func (c orgControl) Held() int { return c.Places[plan.Held] }

// OnlyReports is true if no control may write.
func (o orgView) OnlyReports() bool {
	return o.Status != plan.Off && len(o.Controls) > 0 &&
		!slices.ContainsFunc(o.Controls, func(c orgControl) bool { return c.Mode.Writes() })
}

// Holds returns the controls that wait for an admin, whole or in some places.
func (o orgView) Holds() []orgControl {
	return slices.DeleteFunc(slices.Clone(o.Controls), func(c orgControl) bool { return c.Hold == "" && c.Held() == 0 })
}

// Opens reports whether an item is the first of its control, where links to the control lead.
func (o orgView) Opens(i int) bool {
	return slices.IndexFunc(o.Items, func(item plan.Item) bool { return item.Control == o.Items[i].Control }) == i
}

func (d *dashboard) org(r *http.Request, v *viewer) (o orgView, err error) {
	org, err := v.find(r.PathValue("org"))
	if gaps := findingsOf(v.gaps, r.PathValue("org")); err != nil && len(gaps) > 0 {
		return onlyGaps(gaps), nil
	}
	if err != nil {
		return o, err
	}
	ctx, q := r.Context(), d.Store.Queries
	stands, err := d.standings.Org(ctx, org)
	if err == nil {
		err = d.standings.Rate(ctx, v.policy, &stands)
	}
	controls, controlsErr := q.Controls(ctx, org.ID)
	exceptions, exceptionsErr := q.CheckedExceptions(ctx, org.ID)
	noticed, noticesErr := notices.List(ctx, q, org, time.Now())
	issue, issueErr := report.Find(ctx, q, org.ID)
	if err := errors.Join(err, controlsErr, exceptionsErr, noticesErr, issueErr); err != nil {
		return o, err
	}
	o = orgView{
		Login: org.Login, Status: stands.Overall, Severity: stands.Severity, Progress: stands.Progress,
		PolledAt: org.PolledAt, SweptAt: org.SweptAt, ReportURL: issue.URL,
		Controls: controlsOf(stands, controls), Exceptions: append([]store.Exception{}, exceptions...),
	}
	rate, advise := store.AboutsOf(d.standings.Kinds, controls).With(v.policy.For(org.Name)).Rate, issue.Advise(org.Login)
	notes := slices.DeleteFunc(noticed, func(f plan.Finding) bool { return f.Status != plan.OK })
	o.notices = rate(plan.Plan{Findings: slices.Concat(stands.Findings, notes)}).Findings
	// What was last found of a control that has been switched off is no finding any more.
	isOn := func(place plan.Place) bool { return stands.Status(place.Control, place.RepoID, plan.OK) != plan.Off }
	o.current = q.Current(ctx, org.ID).Where(isOn).Map(rate).Map(advise)
	o.currentByName = func() (plan.Stream, error) {
		found, err := q.CurrentByName(ctx, org.ID)
		return found.Where(isOn).Map(rate).Map(advise), err
	}
	o.Recent, err = d.changes(ctx, v, store.Filter{Orgs: []int64{org.ID}, Limit: recentChanges})
	return o, err
}

// controlsOf returns an org's controls, the worst first.
func controlsOf(stands standing.Org, stored []store.Control) []orgControl {
	controls := []orgControl{}
	for _, c := range stored {
		shown := orgControl{ID: c.ID, Mode: c.Latest().Mode, Hold: c.Hold, Control: standing.Control{Status: plan.Checking}}
		if checked := stands.Controls[c.ID]; checked != nil {
			shown.Control = *checked
		}
		controls = append(controls, shown)
	}
	slices.SortStableFunc(controls, func(a, b orgControl) int { return standing.WorstControlFirst(&a.Control, &b.Control) })
	return controls
}

// onlyGaps is the view of an org of which the viewer may know only that Plumbline cannot reach it.
func onlyGaps(gaps []plan.Finding) orgView {
	return orgView{
		Login: gaps[0].Org, Status: plan.Unknown, Unreachable: true, notices: gaps,
		Controls: []orgControl{}, Exceptions: []store.Exception{}, Recent: []change{},
		current: plan.Concat(), currentByName: func() (plan.Stream, error) { return plan.Concat(), nil },
	}
}

// forPage folds the org's plan, of which the page shows the worst.
func (o orgView) forPage() (view, error) {
	folded, err := o.current.With(o.notices).Fold()
	if err != nil {
		return nil, err
	}
	items := folded.Outline()
	slices.SortStableFunc(items, func(a, b plan.Item) int {
		return cmp.Or(b.Severity.Compare(a.Severity), standing.WorstStatusFirst(a.Status, b.Status), len(b.Repos)-len(a.Repos))
	})
	o.Items, o.SomeSubjects, o.Subjects = items[:min(len(items), itemsShown)], folded.Subjects(itemsShown), folded.Totals().Subjects
	o.LeftOut = len(items) - len(o.Items) + o.Subjects - len(o.SomeSubjects)
	return o, nil
}

// writeJSON gives the API every change, finding and subject, beside the view's own fields.
func (o orgView) writeJSON(w io.Writer) error {
	found, err := o.currentByName()
	if err != nil {
		return err
	}
	noticesFirst := func(visit func(plan.Plan) error) error { return visit(plan.Plan{Findings: o.notices}) }
	return plan.Concat(noticesFirst, found).WriteJSON(w, "", o)
}
