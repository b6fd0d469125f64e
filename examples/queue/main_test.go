package main

func Example() {
	main()
	// Output:
	// abandoned: send the invoice
	// done: resize the photo
	// done: build the report
	// done: send the invoice
}
