package control

import "github.com/plumbline-app/plumbline/policy"

// OtherApp is an App that a control relies on, by its slug or its id.
type OtherApp struct {
	Slug string
	ID   int64
	// Needs has the permissions with which it must be installed, and Use says what for, as a clause.
	Needs map[string]string
	Use   string
}

// AppUser is a kind whose controls can rely on other Apps. Every driver is one.
type AppUser interface {
	OtherApps(org *policy.Org) []OtherApp
}

func (d driver[S, M, L]) OtherApps(org *policy.Org) []OtherApp {
	if user, ok := d.kind.(AppUser); ok {
		return user.OtherApps(org)
	}
	return nil
}
